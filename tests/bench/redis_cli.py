"""What a stack's Redis says of itself."""

import re
import subprocess
from collections import Counter

from services import Stack


class Redis:
    def __init__(self, stack: Stack) -> None:
        self.command = ["redis-cli", "-h", "127.0.0.1", "-p", str(stack.redis_port)]

    def call(self, *words: str) -> str:
        return subprocess.check_output([*self.command, *words], text=True)

    def info(self, name: str) -> float:
        return float(re.findall(rf"^{name}:(\S+)", self.call("INFO"), re.MULTILINE)[0])

    def commands(self) -> Counter[str]:
        """The calls of each command so far, those inside scripts included."""
        found = re.findall(r"cmdstat_(\S+?):calls=(\d+)", self.call("INFO", "commandstats"))
        return Counter({name: int(calls) for name, calls in found if name != "info"})

    def count_sessions(self) -> int:
        return int(self.call("EVAL", "return #redis.call('KEYS', ARGV[1])", "0", "*:session:*"))

    def forget_codes(self) -> None:
        """Used codes last minutes, so they belong to the rate of logins and not to a session."""
        script = "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end"
        self.call("EVAL", script, "0", "*:code:*")
