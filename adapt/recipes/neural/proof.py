"""Enrolment that tests itself, on speech that it holds back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Literal

import torch

from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import Decoding, Network
from adapt.neural.methods.interface import NetworkAdapter, NetworkState, seconds_of
from adapt.scoring.error_rates import WordErrors
from adapt.scoring.normalisers import Normaliser

Evidence = Literal["held back", "trained on", "guesses"]
Verdict = Literal["better", "worse", "too little to tell"]
_ONE_IN, _MOST_HELD = 4, 40  # clips
_LEAST_CLIPS = 3  # to tell anything from
_MOST_GUESSES = 8
_HELD_SHARE_WORTH_USING = 0.1
# As in other runtimes. Skipping the padding hurts a stock model, which would flatter the gain.
_WHOLE_WINDOWS = Decoding(fast=False, guard=True)


@dataclass(frozen=True)
class Proof:
    """Word errors before and after adapting.

    They are against transcripts that were held back or, for want of those, against one that was
    trained on or against the start's own guesses. The last two can only show harm.
    """

    evidence: Evidence
    clips: int
    words: int
    errors_before: int
    errors_after: int
    verdict: Verdict

    def __str__(self) -> str:
        counts = f"{self.errors_before} errors before and {self.errors_after} after"
        counts += f", in {self.words} words"
        if self.evidence == "guesses":
            found = (
                "Without transcripts the gain cannot be measured. Adapting changed "
                f"{self.errors_after} of {self.words} words that the model had guessed"
            )
        elif self.evidence == "trained on":
            found = f"One clip is too little to hold any back. On that clip itself: {counts}"
        else:
            found = f"Held back from training, {self.clips} of the clips: {counts}"
        if self.verdict == "worse":
            return f"{found}. Adapting did harm, so the model is kept as it was."
        if self.verdict == "better":
            return f"{found}. The adapted model is better."
        if self.evidence == "held back":
            return f"{found}. That is too little to tell from chance; more recordings would show."
        return f"{found}."


def enroll_and_prove(
    method: NetworkAdapter, network: Network, clips: Sequence[Clip], normalise: Normaliser
) -> tuple[NetworkState, Proof | None]:
    """If it did no harm and much was held back, the method then enrols again on all clips."""
    written = [index for index, clip in enumerate(clips) if clip.confidence is None]
    count = min(_MOST_HELD, math.ceil(len(written) / _ONE_IN)) if len(written) > 1 else 0
    held = {written[(2 * n + 1) * len(written) // (2 * count)] for n in range(count)}
    state = method(network, [clip for index, clip in enumerate(clips) if index not in held])
    evidence: Evidence = "held back" if held else "trained on" if written else "guesses"
    tested = [clips[index] for index in sorted(held or written)] or _surest(clips)
    if not (state.changes and tested):
        return state, None
    proof = _prove(network, state.changes, tested, evidence, normalise)
    if proof.verdict == "worse":
        return replace(state, changes=Changes(), fallback="not adapted: it did harm"), proof
    if held and seconds_of(tested, network) >= _HELD_SHARE_WORTH_USING * seconds_of(clips, network):
        state = method(network, clips)
    return state, proof


def verdict_of(rises: Sequence[int], words: int, loss_rose: bool) -> Verdict:
    """From each clip's errors after less those before, and the count of all their words.

    Were their signs random, the sum would have a deviation of the root of their squares, and two of
    those count as proof. A smaller rise, of two errors or more, counts as harm if the transcripts
    also became less likely, or if it is over a quarter of the words.
    """
    rise, deviation = sum(rises), math.hypot(*rises)
    clear = len(rises) >= _LEAST_CLIPS and abs(rise) >= 2 * deviation > 0
    if rise > 1 and (clear or loss_rose or 4 * rise > words):
        return "worse"
    return "better" if clear else "too little to tell"


def _surest(clips: Sequence[Clip]) -> list[Clip]:
    spoken = (clip for clip in clips if clip.text)
    return sorted(spoken, key=lambda clip: -(clip.confidence or 0))[:_MOST_GUESSES]


@torch.no_grad()
def _prove(
    network: Network,
    changes: Changes,
    clips: Sequence[Clip],
    evidence: Evidence,
    normalise: Normaliser,
) -> Proof:
    said = [normalise([clip.text]) for clip in clips]

    def errors() -> list[int]:
        guesses = network.transcribe([clip.samples for clip in clips], _WHOLE_WINDOWS)
        heard = (normalise([guess.text]) for guess in guesses)
        return [WordErrors.between(*pair).errors for pair in zip(said, heard, strict=True)]

    def loss() -> float:
        return sum(float(network.loss([[clip]], UNCHANGED, Random(0))) for clip in clips)

    before, words = errors(), sum(map(len, said))
    with changes.folded(network.model):
        after = errors()
        loss_after = loss() if sum(after) > sum(before) else None
    rises = [new - old for old, new in zip(before, after, strict=True)]
    verdict = verdict_of(rises, words, loss_after is not None and not loss_after <= loss())
    if evidence == "guesses":  # Any change is an error here, so only a wholesale one counts.
        verdict = "worse" if sum(rises) > max(words / 2, _MOST_GUESSES) else "too little to tell"
    return Proof(evidence, len(clips), words, sum(before), sum(after), verdict)
