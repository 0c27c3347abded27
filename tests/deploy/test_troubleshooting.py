"""Each message and code that docs/troubleshooting.md looks up is one that Doorward can give."""

import re
from pathlib import Path

from manifests import CHECKOUT

PAGE = (CHECKOUT / "docs/troubleshooting.md").read_text()


def texts_in_rust(source: str) -> list[str]:
    """The string literals outside the file's unit tests, with their continued lines joined."""
    source = re.split(r"#\[cfg\(test\)\]\nmod \w+ \{", source)[0]
    # Comments, raw strings and the character '"' are matched only so that they open no string.
    tokens = re.findall(r"""(?s)//[^\n]*|r#".*?"#|'\\?"'|"((?:[^"\\]|\\.)*)\"""", source)
    return [re.sub(r"\\\n\s*", "", text) for text in tokens if text]


def is_test(file: Path) -> bool:
    return bool({"tests", "tests.rs", "properties"} & set(file.relative_to(CHECKOUT).parts))


def texts_of_product() -> list[str]:
    rust = [*CHECKOUT.glob("services/**/*.rs"), *CHECKOUT.glob("shared/**/*.rs")]
    templates = CHECKOUT.glob("k8s/chart/templates/**/*.*")
    return [
        *(text for file in rust if not is_test(file) for text in texts_in_rust(file.read_text())),
        *(line for file in templates for line in file.read_text().splitlines()),
    ]


def quoted_messages() -> list[str]:
    """The code spans in each table's column Message. Other programs' messages are in quotes."""
    tables = re.findall(r"(?m)^\| Message \|.*\n.*\n((?:\|.*\n)+)", PAGE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    assert all(cell.startswith((" `", ' "')) for cell in cells)
    # After a message or a code, a cell may go on to say where it is seen.
    return [text for cell in cells for text in re.findall(r"(?:^ |\()`(.*?)`", cell)]


def is_given(message: str, texts: list[str]) -> bool:
    """An ellipsis in the message stands for placeholders in the text."""
    pattern = re.compile(re.escape(message).replace("…", r"(?:\{[^}]*\})+"))
    return any(pattern.search(text) for text in texts)


def test_each_quoted_message_stands_in_the_source() -> None:
    messages, texts = quoted_messages(), texts_of_product()
    assert len(messages) >= 40
    assert [message for message in messages if not is_given(message, texts)] == []


def test_a_comment_or_a_unit_test_gives_no_message() -> None:
    source = (
        '// "gone"\nlet quote = \'"\';\nwarn!("no {name} \\\n    here");\n'
        '#[cfg(test)]\nmod tests {\n"expected"\n}'
    )
    texts = texts_in_rust(source)
    assert texts == ["no {name} here"]
    assert is_given("no … here", texts)
    assert not is_given("no … there", texts)
