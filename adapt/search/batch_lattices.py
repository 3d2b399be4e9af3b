"""Lattices from the batched beam search. Only what lies within their beam leaves the device.

The terms are those of `adapt.kernels.search.lattice_search_cpu`, whose walk then chooses the links.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.search.token_rounds import NO_ARC, Round
from adapt.search.batch_search import BatchSearch
from adapt.search.lattice import Lattice
from adapt.search.lattice_decoder import ENDING, STAYING, LatticeDecoder

_PARENT, _ARC, _HISTORY, _PLACE = range(4)  # The last is a token's state, and a side's token.


def batch_lattices(
    search: BatchSearch,
    decoder: LatticeDecoder,
    scores: Tensor,
    lengths: Sequence[int],
    first_states: np.ndarray,
) -> list[Lattice | None]:
    """As `decoder` would give them for log-likelihoods (sum of `lengths`, N)."""
    return search.search(scores, lengths, lambda: _Lattices(search, decoder, first_states))


@dataclass
class _Lattices:
    search: BatchSearch
    decoder: LatticeDecoder
    first_states: np.ndarray
    bytes_a_token: int = 64
    tokens: list[Tensor] = field(default_factory=list)  # each (B, K, 4)
    sides: list[Tensor] = field(default_factory=list)  # likewise
    excesses: list[Tensor] = field(default_factory=list)  # each (B, K): of a side over its token

    def add(self, latest: Round) -> None:
        ways, kept, count = latest.ways, latest.kept, latest.kept.shape[1]
        histories = torch.ones_like(ways.parents)
        if self.tokens:
            histories = self.tokens[-1][..., _HISTORY].gather(1, ways.parents).long()
        words = self.search.arrays.words[ways.arcs].where(ways.arcs != NO_ARC, -1)
        extended = ((histories ^ histories >> 15) * 2654435761 + words + 1) & 0x7FFFFFFF
        histories = histories.where(words < 0, extended)

        self.found = (alive := latest.tokens.costs.isfinite())[:, 0]
        places = torch.arange(count, device=kept.device).where(alive, -1)
        winners = latest.winners.clamp(max=ways.costs.shape[1] - 1)
        owners = torch.full_like(winners, -1).scatter(1, kept, places).gather(1, winners)
        excesses = ways.costs - ways.costs.gather(1, winners)
        differs = (owners >= 0) & (histories != histories.gather(1, winners))
        is_side = differs & (excesses < self.decoder.beam)
        costs, sides = ways.costs.where(is_side, torch.inf).topk(count, dim=1, largest=False)

        def rows(last: Tensor, chosen: Tensor) -> Tensor:
            columns = ways.parents, ways.arcs, histories, last
            return torch.stack([column.gather(1, chosen) for column in columns], dim=2).int()

        self.tokens.append(rows(ways.states, kept))
        self.sides.append(rows(owners.clamp(min=0), sides))
        self.excesses.append(excesses.gather(1, sides).where(costs.isfinite(), torch.inf))

    def results(self, complete: Tensor, lengths: Sequence[int]) -> list[Lattice | None]:
        def fetched(near: Tensor, *values: list[Tensor]) -> list[np.ndarray]:
            """Rows of (utterance, round, place), and the `values` there."""
            chosen = (places := near.nonzero()).unbind(1)
            return [x.cpu().numpy() for x in (places, *(torch.stack(x, 1)[chosen] for x in values))]

        near_tokens, near_sides = self._within_the_beam()
        token_places, tokens = fetched(near_tokens, self.tokens)
        side_places, sides, excesses = fetched(near_sides, self.sides, self.excesses)
        token_edges, side_edges = (
            places[:, 0].searchsorted(np.arange(len(lengths) + 1))
            for places in (token_places, side_places)
        )
        lattices = []
        for row, length in enumerate(lengths):
            inside, beside = slice(*token_edges[row : row + 2]), slice(*side_edges[row : row + 2])
            parts = tokens[inside], token_places[inside, 1:], sides[beside], side_places[beside, 1]
            lattices.append(
                self._lattice(*parts, excesses[beside], length) if len(parts[0]) else None
            )
        return lattices

    def _within_the_beam(self) -> tuple[Tensor, Tensor]:
        """(B, rounds, K) for tokens and for sides: whether the best path through it is."""
        beam, near_tokens, near_sides = self.decoder.beam, [], []
        extras = torch.full_like(self.excesses[-1], torch.inf)
        extras[:, 0] = extras[:, 0].masked_fill(self.found, 0)
        for tokens, sides, excesses in zip(
            *map(reversed, (self.tokens, self.sides, self.excesses)), strict=True
        ):
            of_sides = extras.gather(1, sides[..., _PLACE].long()) + excesses
            near_tokens.append(extras < beam)
            near_sides.append(of_sides < beam)
            parents = torch.cat([tokens[..., _PARENT], sides[..., _PARENT]], dim=1).long()
            through = torch.cat([extras, of_sides], dim=1)
            extras = torch.full_like(extras, torch.inf).scatter_reduce(1, parents, through, "amin")
        return torch.stack(near_tokens[::-1], dim=1), torch.stack(near_sides[::-1], dim=1)

    def _lattice(
        self,
        tokens: np.ndarray,
        token_places: np.ndarray,
        sides: np.ndarray,
        side_rounds: np.ndarray,
        excesses: np.ndarray,
        length: int,
    ) -> Lattice:
        from adapt.kernels.search.lattice_search_cpu import WAY

        width, rounds_a_frame = self.search.tokens, 1 + self.search.ranks
        rounds = token_places[:, 0]
        codes = np.append(-width, rounds * width + token_places[:, 1])  # The start comes first.

        def as_ways(rows: np.ndarray, own_rounds: np.ndarray) -> np.ndarray:
            ways = np.zeros(len(rows), WAY)
            ways["parent"] = codes.searchsorted((own_rounds - 1) * width + rows[:, _PARENT])
            no_arc = np.where(own_rounds == rounds[-1], ENDING, STAYING)
            ways["arc"] = np.where(rows[:, _ARC] == NO_ARC, no_arc, rows[:, _ARC])
            ways["history"], ways["state"], ways["side"] = rows[:, _HISTORY], rows[:, _PLACE], -1
            return ways

        start = np.array([(0, -1, -1, 1, -1, self.search.graph.start)], WAY)
        winners, losers = np.append(start, as_ways(tokens, rounds)), as_ways(sides, side_rounds)
        owners = codes.searchsorted(side_rounds * width + sides[:, _PLACE])
        losers["cost"], order = excesses, owners.argsort(stable=True)
        # A token names one of its sides, and each of those the next.
        follows = owners[order][1:] == owners[order][:-1]
        losers["side"][order[:-1][follows]] = order[1:][follows]
        leading = np.unique(owners[order], return_index=True)
        winners["side"][leading[0]] = order[leading[1]]
        firsts = (np.append(-1, rounds) + 1).searchsorted(np.arange(length + 1) * rounds_a_frame)
        _skip_stays(winners, losers)
        return self.decoder.of_ways(self.search.graph, winners, losers, firsts, self.first_states)


def _skip_stays(tokens: np.ndarray, sides: np.ndarray) -> None:
    """A token that only stayed, and has no side, would be a link that says nothing."""
    idle = (tokens["arc"] == STAYING) & (tokens["side"] < 0)
    standing_for = np.where(idle, tokens["parent"], np.arange(len(tokens)))
    while idle[standing_for].any():
        standing_for = standing_for[standing_for]
    for ways in (tokens[1:], sides):
        ways["parent"] = standing_for[ways["parent"]]
