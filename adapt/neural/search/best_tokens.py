"""The likeliest few of many tokens, which a CPU finds sooner than by sorting."""

import math

import torch
from torch import Tensor

_LEAST_CHUNK = 16


def best_tokens(scores: Tensor, count: int) -> Tensor:
    """(rows, count): the best columns. They lie in the `count` chunks with the best maxima."""
    rows, size = scores.shape
    chunk = 1 << math.isqrt(size // count).bit_length()
    whole = size // chunk * chunk
    if scores.device.type != "cpu" or chunk < _LEAST_CHUNK or whole < chunk * count:
        return scores.topk(count).indices
    chunks = scores[:, :whole].unflatten(1, (-1, chunk)).amax(2).topk(count).indices
    columns = (chunk * chunks[..., None] + torch.arange(chunk)).flatten(1)
    columns = torch.cat([columns, torch.arange(whole, size).expand(rows, -1)], dim=1)
    return columns.gather(1, scores.gather(1, columns).topk(count).indices)
