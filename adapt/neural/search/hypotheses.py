"""What a beam search found in one window, traced back from the choices of its steps."""

from collections.abc import Sequence
from typing import NamedTuple

DROPPED, GOING, ENDED, LOOPED = range(4)  # what became of a beam in a step


class Hypothesis(NamedTuple):
    tokens: tuple[int, ...] = ()
    scores: tuple[float, ...] = ()  # each token's log-probability
    total: float = 0.0  # their sum, and what the scorers gave
    is_whole: bool = False  # whether its last token is that of the end

    @property
    def mean(self) -> float:
        """Of the tokens' log-probabilities."""
        return sum(self.scores) / max(1, len(self.scores))


class NBest(NamedTuple):
    hypotheses: list[Hypothesis]  # the best first; there is always one
    has_looped: bool  # whether the leading beam ever fell into a loop

    @classmethod
    def traced(
        cls, choices: Sequence[Sequence[Sequence[int]]], values: Sequence[Sequence[Sequence[float]]]
    ) -> "NBest":
        """By step and beam, the token, its parent and its fate; and its score and the total."""
        going, stopped, has_looped = {0: Hypothesis()}, [], False
        for step in zip(choices, values, strict=True):
            earlier, going = going, {}
            for rank, ((token, parent, fate), (score, total)) in enumerate(zip(*step, strict=True)):
                if fate != DROPPED:
                    tokens, scores, *_ = earlier[parent]
                    longer = Hypothesis((*tokens, token), (*scores, score), total, fate == ENDED)
                    if fate == GOING:
                        going[rank] = longer
                    else:
                        stopped.append(longer)
                    has_looped |= fate == LOOPED and rank == 0
        found = [*stopped, *going.values()] or [Hypothesis()]
        # Only the network's part counts by the token, or a large reward would favour short texts.
        usual = max(1, len(max(found, key=lambda x: (x.is_whole, x.total)).tokens))
        # A loop is likely, token for token, so it comes last.
        found.sort(key=lambda x: (not x.is_whole, -x.mean - (x.total - sum(x.scores)) / usual))
        return cls(found, has_looped)
