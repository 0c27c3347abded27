"""Two stacks side by side, one with ten times the other's live sessions.

Every session comes from a real login at login-edge, and belongs to a user of its own.
"""

import peers
from load import compare
from population import Population
from report import Result, Target, by_column
from rig import Rig

TIMES = 10
# What counts as the same cost, given the noise between rounds.
COST_MARGIN = 1.15
# Room for all of an edge's caches, but not for every session.
EDGE_MEGABYTES = 100


def run(rig: Rig) -> Result:
    count, provider = rig.options.sessions, peers.start_quick_provider(rig)
    # The large one goes first, so that its cookies grow stale while there is other work to do.
    large = Population(rig, provider, count * TIMES, due=count // 5)
    small = Population(rig, provider, count, due=count // 5)
    for step in (Population.refresh, Population.administer, Population.report_activity):
        step(large)
        step(small)
    both = [small, large]
    loads = compare(rig, [each.contender() for each in both])

    for each in both:
        each.figures["login-edge MB"] = rig.megabytes(*each.stack.edges)
        each.figures["token-refresh MB"] = rig.megabytes(*each.stack.replicas)
    if rig.options.only:
        return Result("Many sessions", {name: each.row() for name, each in loads.items()})
    columns = {
        each.name: {
            "Request: CPU µs": loads[each.name].cpu_us,
            "Request: p99 ms": loads[each.name].p99_ms,
            "Distinct cookies in a round, at least": each.fewest_cookies,
            **each.figures,
        }
        for each in both
    }
    cost = loads[large.name].cpu_us / loads[small.name].cpu_us
    before, after = (each.figures["login-edge MB"] for each in both)
    used = {name for each in both for commands in each.commands.values() for name in commands}
    scans = sorted(name for name in used if name == "keys" or name.endswith("scan"))
    targets = [
        Target(
            f"The same cost a request, within {COST_MARGIN - 1:.0%}",
            f"{cost:.2f} times",
            cost <= COST_MARGIN,
        ),
        Target(
            f"Edge memory bounded, under {EDGE_MEGABYTES} MB",
            f"{before:.1f}, then {after:.1f} MB",
            after < EDGE_MEGABYTES,
        ),
        Target("No KEYS, and no SCAN of any kind", ", ".join(scans) or "none", not scans),
    ]
    notes = [
        f"Redis commands with {large.name}, those inside scripts included:",
        "\n".join(
            f"- {work}: " + ", ".join(f"{name} {n:.1f}" for name, n in each.items() if n >= 0.1)
            for work, each in large.commands.items()
        ),
    ]
    details: dict[str, object] = {each.name: each.commands for each in both}
    return Result("Many sessions", by_column(columns), targets, notes, details, bool(scans))
