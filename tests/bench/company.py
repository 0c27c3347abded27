"""A company's request: 100 groups, a policy on two claims, 200 rules and an identity token."""

from loopback import request
from rig import require, url
from services import Stack, new_signing_key

USER = "grace"
GROUPS = [f"engineering-team-{number:03}" for number in range(100)]
RULES = 200


def start(stack: Stack, provider: int, app: int) -> None:
    # The groups are the roles too, so the app is told of all of them, as oauth2-proxy's is.
    claims = {"groups": [GROUPS[-1]], "email": ["*@example.test"]}
    stack.start(
        url(provider),
        app,
        {"ClientId": stack.name},
        authorization={"RoleClaimPath": "groups", "Policies": {"IsStaff": {"Claims": claims}}},
        policy="IsStaff",
        rules=RULES,
        keys={"IdentityToken__Keys": new_signing_key()},
    )


def require_all_told(stack: Stack, cookie: str) -> None:
    """wrk checks only the user's name."""
    for _ in range(2):
        groups, _, token = request(f"{stack.url}/app/groups", {"Cookie": cookie}).body.partition(
            " "
        )
        require(sorted(groups.split(",")) == GROUPS, f"the app was told of {groups[:200]}")
        require(token.count(".") == 2, "the app got no identity token")
