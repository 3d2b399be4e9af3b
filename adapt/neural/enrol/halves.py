"""One change from the two that the verdict learnt, at the strength that the held-back speech bears.

Whatever a change gains on a speaker's usual words, it costs some rare ones that it never heard, and
that cost grows faster with its strength than the gain does. So any change must earn its place,
and a stronger one must earn it again.
"""

from collections.abc import Sequence
from dataclasses import replace

from adapt.neural.core.changes import Changes
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.enrol.trial import Heard, Trial
from adapt.neural.enrol.verdict import Verdict, is_surely_a_fall
from adapt.neural.methods.interface import NetworkState
from adapt.settings import Decoding

_WEAKER = 0.5


def mean_of_halves(
    halves: Sequence[Changes],
    seconds: float,
    trial: Trial,
    network: Network,
    decoding: Decoding,
    before: dict[int, Heard],
    at_full_strength: Verdict,
) -> tuple[NetworkState, Verdict]:
    """Each of the `halves` was learnt without that fold of the `trial`."""
    after = dict[int, Heard]()
    for half, fold in zip(halves, trial.folds, strict=True):
        after |= trial.hear(network, Speaker(half.scaled(_WEAKER)), fold, decoding)
    strength, verdict = _WEAKER, trial.verdict(before, after, network.language)
    pairs = zip(verdict.sentences, at_full_strength.sentences, strict=True)
    if is_surely_a_fall([weak.errors_after - full.errors_after for weak, full in pairs]):
        strength, verdict = 1.0, at_full_strength
    if verdict.outcome == "worse":
        return NetworkState.unadapted("it did harm", seconds), verdict
    if verdict.outcome != "better":
        has_risen = verdict.errors_after > verdict.errors_before
        verdict = replace(verdict, outcome="no gain") if has_risen else verdict
        return NetworkState.unadapted("it did not clearly help", seconds), verdict
    first, second = halves
    return NetworkState(Speaker(first.then(second).scaled(strength / 2)), seconds), verdict
