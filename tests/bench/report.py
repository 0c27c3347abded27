"""What a scenario found, and its Markdown."""

from dataclasses import dataclass, field

Row = dict[str, float]


@dataclass
class Target:
    wanted: str
    measured: str
    met: bool

    @classmethod
    def at_least(cls, what: str, times: float, wanted: float) -> "Target":
        return cls(f"{what}: at least {wanted:g} times", f"{times:.2f} times", times >= wanted)

    @classmethod
    def at_most(cls, what: str, times: float, wanted: float) -> "Target":
        return cls(f"{what}: at most {wanted:g} times", f"{times:.2f} times", times <= wanted)


@dataclass
class Result:
    title: str
    # Rows by name, all with the same columns.
    table: dict[str, Row]
    targets: list[Target] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For the JSON file only.
    details: dict[str, object] = field(default_factory=dict)
    # Fails the command, which a target of speed does not.
    broken: bool = False

    def markdown(self) -> str:
        columns = list(next(iter(self.table.values()), {}))
        rows = [[name, *map(number, row.values())] for name, row in self.table.items()]
        verdicts = [[t.wanted, t.measured, "met" if t.met else "**missed**"] for t in self.targets]
        parts = [f"## {self.title}", table(["", *columns], rows)]
        if verdicts:
            parts.append(table(["Target", "Measured", "Result"], verdicts))
        return "\n\n".join([*parts, *self.notes]) + "\n"


def by_column(columns: dict[str, Row]) -> dict[str, Row]:
    """Turns a table that has few rows and many figures on its side."""
    labels = next(iter(columns.values()))
    return {label: {name: row[label] for name, row in columns.items()} for label in labels}


def number(value: float) -> str:
    if isinstance(value, int) or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def table(head: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])
