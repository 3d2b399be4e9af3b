"""What a row has to say."""

from typing import NamedTuple

AGREES, DIFFERS = "agrees", "**DIFFERS**"


class Finding(NamedTuple):
    what: str
    value: str
    verdict: str = ""


def agreement(what: str, difference: float, most: float) -> Finding:
    """A difference that is not a number never agrees."""
    verdict = AGREES if difference <= most else DIFFERS
    return Finding(what, f"{difference:.2g} (at most {most:g})", verdict)


def speed(
    what: str, seconds: float, peer: str, peer_seconds: float, goal: float | None = None
) -> Finding:
    """The `goal` is how many times as fast as the peer it should be on an H100."""
    ratio = peer_seconds / seconds
    value = f"{_time(seconds)}; {peer} {_time(peer_seconds)}: {ratio:.2f} times as fast"
    if goal is None:
        return Finding(what, value)
    return Finding(what, value, f"goal of {goal:.2g} {'met' if ratio >= goal else '**missed**'}")


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
