"""Beam search of many utterances together, whose scores and tokens stay on their device."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.search.token_rounds import (
    NO_ARC,
    NO_KEY,
    DeviceGraph,
    Round,
    finish,
    follow,
    stayed,
)
from adapt.search.decoder import BestPath, Decoder, check_scores
from adapt.search.graph import NO_FRAME, Graph

Result = TypeVar("Result", covariant=True)
_MOST_BYTES = 1 << 31  # that a group of utterances keeps of its rounds
_ARCS_A_TOKEN = 4  # A search that needs more is run again with more room.


class Trace(Protocol[Result]):
    """What is kept of the rounds of B utterances."""

    bytes_a_token: int

    def add(self, latest: Round) -> None: ...

    def results(self, complete: Tensor, lengths: Sequence[int]) -> Sequence[Result]:
        """After the round in which all tokens have met."""


class BatchSearch:
    """It prunes as `decoder` does, but keeps exactly the best `max_active` tokens of each round.

    A frame is a round of the arcs that consume it, and then one for each rank of free arcs.
    """

    def __init__(self, graph: Graph, decoder: Decoder, device: torch.device) -> None:
        self.graph, self.decoder = graph, decoder
        arcs, self.ranks = graph.arcs, int(graph.free_ranks.max()) + 1
        labels = np.where(arcs["label"] == NO_FRAME, 0, arcs["label"])
        indices = (x.astype(np.int64) for x in (graph.offsets, arcs["target"], labels))
        arrays = *indices, arcs["cost"], arcs["word"], graph.final_costs, graph.free_ranks
        self.arrays = DeviceGraph(*(torch.from_numpy(x.copy()).to(device) for x in arrays))
        self.tokens = min(int(decoder.max_active), len(graph.final_costs))
        widest = int(np.diff(graph.offsets).max())
        # For the arcs that consume a frame, and for the free ones.
        self.rooms = [min(len(arcs), n * self.tokens + 2 * widest) for n in (_ARCS_A_TOKEN, 1)]

    def __call__(self, scores: Tensor, lengths: Sequence[int]) -> list[BestPath]:
        """Of log-likelihoods (sum of `lengths`, labels), one utterance after another."""
        return self.search(scores, lengths, lambda: _BestPaths(self.graph))

    def search(
        self, scores: Tensor, lengths: Sequence[int], new_trace: Callable[[], Trace[Result]]
    ) -> list[Result]:
        check_scores(self.graph, scores)
        scores = scores if len(scores) else scores.new_zeros(1, scores.shape[1])
        starts, found = np.cumsum([0, *lengths]), dict[int, Result]()
        for group in self._groups(lengths, new_trace().bytes_a_token):
            group_lengths = [lengths[index] for index in group]
            while (results := self._try(scores, starts[group], group_lengths, new_trace())) is None:
                pass
            found |= zip(group, results, strict=True)
        return [found[index] for index in range(len(lengths))]

    def _groups(self, lengths: Sequence[int], bytes_a_token: int) -> Iterator[list[int]]:
        """Of like length, and as many as memory allows."""
        order = sorted(range(len(lengths)), key=lambda index: -lengths[index])
        while order:
            kept = (lengths[order[0]] + 1) * (1 + self.ranks) * self.tokens * bytes_a_token
            count = max(1, _MOST_BYTES // (kept + 8 * len(self.graph.final_costs)))
            yield order[:count]
            order = order[count:]

    @torch.no_grad()
    def _try(
        self, scores: Tensor, starts: np.ndarray, lengths: list[int], trace: Trace[Result]
    ) -> Sequence[Result] | None:
        """None if the arcs lacked room, which they then get."""
        graph, beam, device = self.arrays, float(self.decoder.beam), scores.device
        rows, stops = torch.from_numpy(np.stack([starts, starts + lengths])).to(device)
        states = torch.full((len(lengths), self.tokens), self.graph.start, device=device)
        costs = torch.full(states.shape, torch.inf, device=device)
        costs[:, 0] = 0
        table = torch.full((len(lengths), len(graph.final_costs)), NO_KEY, device=device)
        tokens, needed = stayed(states, costs), list[list[Tensor]]([[0 * rows], [0 * rows]])

        def advance(moving: Tensor, frame: Tensor | None) -> None:
            nonlocal tokens
            kind = int(frame is None)
            latest = follow(graph, tokens, moving, frame, table, self.rooms[kind], beam)
            needed[kind].append(latest.needed.clone())
            trace.add(latest)
            tokens = latest.tokens

        for time in range(max(lengths) + 1):
            unfinished = (rows + time <= stops)[:, None]
            if time:
                frame = scores[(rows + time - 1).clamp(max=len(scores) - 1)].float()
                advance(unfinished, frame / self.decoder.lm_weight)
            for rank in range(self.ranks):
                advance(unfinished & (graph.free_ranks[tokens.states] == rank), None)
        most = torch.stack([torch.stack(counts).max() for counts in needed]).tolist()
        if any(need > room for need, room in zip(most, self.rooms, strict=True)):
            self.rooms = [
                max(room, 5 * need // 4) for need, room in zip(most, self.rooms, strict=True)
            ]
            return None
        last, complete = finish(graph, tokens)
        trace.add(last)
        return trace.results(complete, lengths)


class _BestPaths:
    bytes_a_token = 8

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.steps: list[Tensor] = []  # each (B, K, 2): a token's parent and arc

    def add(self, latest: Round) -> None:
        tokens = latest.tokens
        self.steps.append(torch.stack([tokens.parents, tokens.arcs], dim=2).int())
        self.found = tokens.costs[:, 0].isfinite()

    def results(self, complete: Tensor, lengths: Sequence[int]) -> list[BestPath]:
        rows, arcs = torch.arange(len(lengths), device=complete.device), []
        token = 0 * rows
        for step in reversed(self.steps):
            token, arc = step[rows, token].unbind(1)
            arcs.append(arc)
        paths = torch.stack(arcs[::-1], dim=1).where(self.found[:, None], NO_ARC).cpu().numpy()
        pairs = zip(paths, complete.tolist(), strict=True)
        return [BestPath(self.graph.arcs[path[path != NO_ARC]], whole) for path, whole in pairs]
