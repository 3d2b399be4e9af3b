"""A scorer rewards the next tokens of a search, from a state that each hypothesis carries."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor


class Advance(NamedTuple):
    states: Tensor  # (..., C, K)
    earned: Tensor  # (..., C), in nats, for good
    promised: Tensor  # (..., C): what the new state is worth for now, in place of the last promise


class Scorer(Protocol):
    """Its tables are tensors on the network's device. Calls have fixed shapes and never wait."""

    start: Tensor  # (K,): whole numbers

    def advance(self, states: Tensor, tokens: Tensor) -> Advance:
        """From `states` (..., K), by each of the `tokens` (..., C)."""

    def suggest(self, states: Tensor, scores: Tensor, count: int) -> Tensor:
        """(R, C): tokens that may be among the `count` best once they have their rewards.

        `states` are (R, K), and `scores` (R, V) the network's log-probabilities.
        """


class Scorers:
    """Those of a batch's windows, side by side. Each counts only in the windows that have it."""

    def __init__(self, by_window: Sequence[Sequence[Scorer]]) -> None:
        self._parts = list(dict.fromkeys(scorer for some in by_window for scorer in some))
        self._sizes = [len(scorer.start) for scorer in self._parts]
        self.start = torch.cat([scorer.start for scorer in self._parts])
        # (windows, scorers)
        self.counts = torch.tensor(
            [[scorer in some for scorer in self._parts] for some in by_window],
            device=self.start.device,
        )

    def after(self, tokens: Sequence[int]) -> Tensor:
        """The state (K,) behind a text."""
        state = self.start[None, None]
        for token in tokens:
            state = self.advance(state, state.new_full((1, 1, 1), token)).states[:, :, 0]
        return state[0, 0]

    def advance(self, states: Tensor, tokens: Tensor) -> Advance:
        """`states` (N, W, K) and `tokens` (N, W, C) are of the first N windows."""
        pairs = zip(self._parts, states.split(self._sizes, -1), strict=True)
        reached, *gains = zip(*(part.advance(state, tokens) for part, state in pairs), strict=True)
        counts = self.counts[: len(states), None, None]
        earned, promised = ((torch.stack(gain, -1) * counts).sum(-1) for gain in gains)
        return Advance(torch.cat(reached, -1), earned, promised)

    def suggest(self, states: Tensor, scores: Tensor, count: int, windows: Tensor) -> Tensor:
        """`windows` (R,) has each row's. Where a scorer does not count, it suggests token -1."""
        parts = zip(self._parts, states.split(self._sizes, -1), self.counts[windows].T, strict=True)
        return torch.cat(
            [x.suggest(state, scores, count).where(has[:, None], -1) for x, state, has in parts], 1
        )
