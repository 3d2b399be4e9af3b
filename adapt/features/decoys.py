"""An utterance with its parts out of order, which a true transcript fits much worse."""

from itertools import pairwise
from random import Random

import numpy as np

_PARTS, _DECOYS = 6, 6


def decoy_orders(length: int, start: int, stop: int) -> list[np.ndarray]:
    """Orders (length,) of the frames, in which the parts from `start` to `stop` are shuffled.

    No part stays behind the one that it followed.
    """
    parts, random = np.array_split(np.arange(start, stop), _PARTS), Random(0)
    orders = []
    for _ in range(_DECOYS):
        order = list(range(_PARTS))
        while any(after - before == 1 for before, after in pairwise([-1, *order, _PARTS])):
            random.shuffle(order)
        shuffled = (parts[index] for index in order)
        orders.append(np.concatenate([np.arange(start), *shuffled, np.arange(stop, length)]))
    return orders
