"""Frames of many speakers as equal tiles of one speaker each, so that one batched product serves.

The number of tiles follows from shapes alone: nothing is read back from the device, and padding
stays small however unequal the speakers are.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

_TILE_FRAMES = 128


@dataclass(frozen=True)
class Tiling:
    groups: Tensor  # (tiles,): the group that each tile belongs to
    places: Tensor  # (T,): each frame's row among all the tiles' rows

    @classmethod
    def of(cls, groups: Tensor, group_count: int) -> Self:
        """For frames that belong to `groups` (T,), in any order."""
        sizes = groups.new_zeros(group_count).index_add(0, groups, torch.ones_like(groups))
        tiles = (sizes + _TILE_FRAMES - 1) // _TILE_FRAMES
        padding_before = (tiles.cumsum(0) - tiles) * _TILE_FRAMES - (sizes.cumsum(0) - sizes)
        order = groups.argsort(stable=True)
        ranks = order.scatter(0, order, torch.arange(len(order), device=order.device))
        every_tile = torch.arange(len(groups) // _TILE_FRAMES + group_count, device=groups.device)
        owners = torch.searchsorted(tiles.cumsum(0), every_tile, right=True)
        return cls(owners.clamp(max=group_count - 1), ranks + padding_before[groups])

    def tile(self, values: Tensor) -> Tensor:
        """(T, M) to (tiles, frames a tile, M), padded with zeros."""
        rows = values.new_zeros(len(self.groups) * _TILE_FRAMES, values.shape[1])
        return rows.index_copy_(0, self.places, values).unflatten(0, (-1, _TILE_FRAMES))

    def untile(self, tiles: Tensor) -> Tensor:
        return tiles.flatten(0, 1).index_select(0, self.places)
