"""Whether a proxied request costs more with more rules, more cores or more users."""

import company
import crowd
import peers
from crowd import Visitor
from load import Contender, compare
from report import Result, Target
from rig import CORES, Rig, url
from services import Stack
from wire import message

FEW, MANY, TWO_CORES = "10 rules", "1,000 rules", "10 rules, login-edge on both cores"
CROWD = 2000


def run(rig: Rig) -> Result:
    provider, app = peers.start_quick_provider(rig, company.GROUPS), rig.reserve_port()
    peers.start_nginx(rig, "app", app)
    few, many, wide, large = (Stack(rig, name) for name in ["few", "many", "wide", "company"])
    few.start(url(provider), app, rules=10)
    many.start(url(provider), app, rules=1000)
    wide.start(url(provider), app, rules=10, edge_cores=f"{CORES[0]},{CORES[-1]}")
    company.start(large, provider, app)

    def contender(name: str, stack: Stack, users: list[str]) -> Contender:
        port = stack.ports["http"]
        visitors: list[Visitor] = []

        def requests(seconds: float) -> list[str]:
            if not visitors or min(each.trusted_for() for each in visitors) < seconds:
                visitors[:] = crowd.sign_in(stack, provider, users)
            return [message(port, "/app", {"Cookie": each.cookie}) for each in visitors]

        return Contender(name, stack.servers, port, requests, "^hello %a+%-%d+$")

    figures = compare(
        rig,
        [
            contender(FEW, few, ["user-0"]),
            contender(MANY, many, ["user-0"]),
            contender(TWO_CORES, wide, ["user-0"]),
            contender("A company, one user", large, ["staff-0"]),
            contender(
                f"A company, {CROWD // 10} users in turn", large, crowd.names("staff", CROWD // 10)
            ),
            contender(f"A company, {CROWD:,} users in turn", large, crowd.names("staff", CROWD)),
        ],
    )
    result = Result(
        "More rules, cores and users", {name: each.row() for name, each in figures.items()}
    )
    result.notes.append("The second core is the one that wrk and the app run on.")
    for name in [] if rig.options.only else [MANY, TWO_CORES]:
        times = figures[name].cost_against(figures[FEW])
        result.targets.append(Target.at_most(f"{name}: the same cost, within drift", times, 1.1))
    return result
