"""Every relative link in the manual leads to a file, and every anchor to a heading."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

from manifests import CHECKOUT

PAGES = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def prose(page: Path) -> str:
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors(page: Path) -> set[str]:
    """As GitHub makes them, which numbers a heading that is repeated."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    words = [re.sub(r"\]\(.*?\)|[^\w\- ]", "", heading.lower()) for heading in headings]
    counts = Counter(text.replace(" ", "-") for text in words)
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def broken_links(page: Path) -> list[str]:
    def leads_somewhere(link: str) -> bool:
        parts = urlsplit(link)
        target = page.parent / unquote(parts.path) if parts.path else page
        if parts.scheme or not parts.fragment or target.suffix != ".md":
            return bool(parts.scheme) or target.exists()
        return target.exists() and parts.fragment in anchors(target)

    links = re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [link for link in links if not leads_somewhere(link)]


def test_every_link_leads_somewhere() -> None:
    broken = [f"{page.name}: {link}" for page in PAGES for link in broken_links(page)]
    assert not broken, "\n".join(broken)


def test_a_missing_file_or_heading_is_found(tmp_path: Path) -> None:
    (tmp_path / "other.md").write_text("# A rule's `Host`\n## Twice\n## Twice\n```sh\n# No\n```\n")
    good = ["other.md", "other.md#a-rules-host", "other.md#twice-1", "#own", "https://a.example"]
    bad = ["gone.md", "gone.md#own", "other.md#no", "other.md#twice-2", "#twice"]
    page = tmp_path / "page.md"
    page.write_text("# Own\n`[code](span)` " + " ".join(f"[`a`]({link})" for link in good + bad))
    assert broken_links(page) == bad
