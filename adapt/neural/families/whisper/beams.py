"""The hypotheses of one window, and which of them are kept after each token."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from adapt.neural.decoding.biasing import Bias, Matches
from adapt.repeats import loop_period
from adapt.settings import Decoding

MARGIN = 4.0  # by which a beam's score may lie below the best
Candidates = Iterable[tuple[int, float]]  # next tokens, with their log-probabilities


class Beam(NamedTuple):
    written: tuple[int, ...] = ()
    scores: tuple[float, ...] = ()  # each token's log-probability
    total: float = 0.0  # their sum, and the rewards of the listed words that are whole
    promised: float = 0.0  # by a listed word that has been begun
    matches: Matches = ()
    parent: int = 0  # its place among the beams of the last step

    @property
    def mean(self) -> float:
        """Of the tokens' log-probabilities."""
        return sum(self.scores) / len(self.scores)


class Beams:
    def __init__(self, end: int, decoding: Decoding, bias: Bias | None) -> None:
        self.end, self.bias, self.guard = end, bias, decoding.guard
        self.width = 1 if decoding.temperature else decoding.beams
        self.going = [Beam(matches=bias.start if bias else ())]
        self.ended: list[Beam] = []
        self.looped: Beam | None = None  # the leading beam, if that fell into a loop

    def advance(self, candidates: Sequence[Candidates]) -> None:
        """There are `candidates` for each beam that is going."""
        ranked = sorted(self._steps(candidates), key=lambda step: -step[0] - step[1])
        least = max([ranked[0][0] + ranked[0][1], *(x.total for x in self.ended)]) - MARGIN
        kept = [step for step in ranked[: self.width] if not step[0] + step[1] < least]
        if self.bias:  # Promises may all fail, so the best beam without them stays too.
            surest = max(ranked, key=lambda step: step[0])
            kept += [surest] * (surest not in kept and surest[0] >= least - MARGIN)
        earlier, self.going = self.going, []
        for rank, (total, promised, parent, token, score, matches) in enumerate(kept):
            written, scores = (*earlier[parent].written, token), (*earlier[parent].scores, score)
            beam = Beam(written, scores, total, promised, matches, parent)
            if token != self.end and self.guard and loop_period(written):
                self.looped = beam if rank == 0 else self.looped
                self.ended.append(beam)
            else:
                (self.ended if token == self.end else self.going).append(beam)
        if len(self.ended) >= self.width and not any(beam.promised for beam in self.going[:1]):
            self.going = []

    def best(self) -> Beam:
        """A loop is likely, token for token, so it comes last."""
        return max(
            [*self.ended, *self.going],
            key=lambda beam: (beam.written[-1] == self.end, beam.total / len(beam.written)),
        )

    def _steps(
        self, candidates: Sequence[Candidates]
    ) -> Iterable[tuple[float, float, int, int, float, Matches]]:
        for parent, (beam, own) in enumerate(zip(self.going, candidates, strict=True)):
            for token, score in own:
                if self.bias is None:
                    yield beam.total + score, 0.0, parent, token, score, ()
                else:
                    matches, earned, promised = self.bias.advance(beam.matches, token)
                    yield beam.total + score + earned, promised, parent, token, score, matches
