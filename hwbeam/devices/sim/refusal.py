"""How the simulated firmware ends a command with an error status."""

from hwbeam.targets.protocol import Status


class Refusal(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


def require(condition: object, status: Status) -> None:
    if not condition:
        raise Refusal(status)
