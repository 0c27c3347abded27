"""The headline figures as an SVG bar chart."""

from html import escape

from report import Result, number

# A scenario, the column to draw, and its heading.
PANELS = [
    ("proxy", "CPU µs a request", "Reverse proxy: CPU µs a request (less is better)"),
]
WIDTH, LABELS, LONGEST_BAR, LINE = 820, 340, 400, 26
# It brings its own background, since a page's theme need not be the system's.
STYLE = """<style>
text { font: 14px system-ui, sans-serif; fill: #1f2328 }
.heading { font-weight: 600 } .ground { fill: #fff } .ours { fill: #2f7de1 } .peer { fill: #8b949e }
@media (prefers-color-scheme: dark) { text { fill: #e6edf3 } .ground { fill: #0d1117 } }
</style>"""


def draw(results: dict[str, Result]) -> str | None:
    """Nothing, if no scenario that it shows has run."""
    shapes, y = [], 0
    for scenario, column, heading in PANELS:
        if scenario not in results:
            continue
        values = {name: row[column] for name, row in results[scenario].table.items()}
        y += LINE + 6
        shapes.append(f'<text class="heading" x="16" y="{y}">{heading}</text>')
        for name, value in values.items():
            y += LINE
            length = round(LONGEST_BAR * value / max(values.values()))
            kind = "ours" if name.startswith("Doorward") else "peer"
            shapes += [
                f'<text x="{LABELS - 10}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<rect class="{kind}" x="{LABELS}" y="{y - 14}" width="{length}" height="18"/>',
                f'<text x="{LABELS + length + 8}" y="{y}">{number(value)}</text>',
            ]
        y += LINE // 2
    if not shapes:
        return None
    size = f'width="{WIDTH}" height="{y + 8}"'
    head = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {WIDTH} {y + 8}" role="img">',
        "<title>Doorward and its peers</title>",
        STYLE,
        f'<rect class="ground" {size} rx="8"/>',
    ]
    return "\n".join([*head, *shapes, "</svg>\n"])
