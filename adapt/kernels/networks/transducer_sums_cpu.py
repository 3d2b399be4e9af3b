"""A transducer's path totals, node after node."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled

_LOST_IN_ROUNDING = -37.0  # nats below the best way into a node


@compiled
def sum_paths(arriving: np.ndarray, moves: np.ndarray) -> np.ndarray:
    totals, ways = np.zeros(arriving.shape[:3]), np.empty(len(moves))
    for lattice, frame, label in np.ndindex(totals.shape):
        if frame or label:
            peak, mass = -np.inf, 0.0
            for arc in range(len(moves)):
                old_frame, old_label, ways[arc] = (
                    frame - moves[arc, 0],
                    label - moves[arc, 1],
                    -np.inf,
                )
                if old_frame >= 0 and old_label >= 0:
                    score = arriving[lattice, frame, label, arc]
                    ways[arc] = totals[lattice, old_frame, old_label] + score
                peak = max(peak, ways[arc])
            for way in ways:
                if way > peak + _LOST_IN_ROUNDING:
                    mass += np.exp(way - peak)
            totals[lattice, frame, label] = peak + np.log(mass)
    return totals
