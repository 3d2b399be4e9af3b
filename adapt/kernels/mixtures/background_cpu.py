"""Frames against a background model: its E step, and each frame's best Gaussians."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.lanes_cpu import SINGLES, aligned, at_least, load, lowest_bit, store
from adapt.kernels.core.vector_math_cpu import exp_of_negative, highest, log_of_positive

_BEAM = np.float32(16)  # nats; a smaller share is lost in float32 beside the largest
_WORD = 4 * SINGLES
_FRAMES = 6  # Their scores for one panel fill AVX2's registers.
_FLOAT32_FRAMES = 700 * _FRAMES


@compiled
def add_expected(frames: np.ndarray, panels: np.ndarray, gaussians: int, out: np.ndarray) -> float:
    """out[g] += gamma_tg [x, x^2, 1]. Returns the frames' log-likelihood.

    `panels` (N, 2D + 1, SINGLES) are the columns of the projection, a lane for each.
    """
    size, width = frames.shape[1], out.shape[1] + -out.shape[1] % (2 * SINGLES)
    seen, sums = aligned(_FRAMES, width, np.float32), aligned(gaussians, width, np.float32)
    joint = aligned(_FRAMES, len(panels) * SINGLES, np.float32)
    kept, shares = np.empty(gaussians, np.uint32), np.empty(gaussians, np.float32)
    log_likelihood, seen[:, 2 * size] = 0.0, 1
    for start in range(0, len(frames), _FRAMES):
        stop = min(start + _FRAMES, len(frames))
        _fill_moments(frames[start:stop], seen)
        _score(seen, panels, joint)
        for t in range(stop - start):
            log_likelihood += _share(joint[t, :gaussians], seen[t], kept, shares, sums)
        if stop % _FLOAT32_FRAMES == 0 or stop == len(frames):
            for g in range(gaussians):
                for m in range(out.shape[1]):
                    out[g, m], sums[g, m] = out[g, m] + sums[g, m], 0
    return log_likelihood


@compiled_leaf
def _fill_moments(frames: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(frames)):
        frame, values, squares = frames[t], out[t], out[t, frames.shape[1] :]
        for d in range(len(frame)):
            values[d], squares[d] = frame[d], frame[d] * frame[d]


@compiled_leaf
def _score(seen: np.ndarray, panels: np.ndarray, joint: np.ndarray) -> None:
    last = panels.shape[1] - 1
    for n in range(len(panels)):
        panel = panels[n]
        a = b = c = d = e = f = load(panel, last * SINGLES)
        for m in range(last):
            weights = load(panel, m * SINGLES)
            a, b, c = a + weights * seen[0, m], b + weights * seen[1, m], c + weights * seen[2, m]
            d, e, f = d + weights * seen[3, m], e + weights * seen[4, m], f + weights * seen[5, m]
        tile = a, b, c, d, e, f
        for t in range(_FRAMES):
            store(joint[t], n * SINGLES, tile[t])


@compiled_leaf
def _share(
    joint: np.ndarray, seen: np.ndarray, kept: np.ndarray, shares: np.ndarray, sums: np.ndarray
) -> np.float32:
    """Add one frame to the sums of the Gaussians within the beam. Returns its log-likelihood."""
    peak, total = highest(joint), np.float32(0)
    count = _keep(joint, peak - _BEAM, kept, shares)
    for n in range(count):
        shares[n] = exp_of_negative(shares[n] - peak)
        total += shares[n]
    for m in range(0, len(seen), 2 * SINGLES):
        first, second = load(seen, m) * (1 / total), load(seen, m + SINGLES) * (1 / total)
        for n in range(count):
            row, share = sums[kept[n]], shares[n]
            store(row, m, load(row, m) + first * share)
            store(row, m + SINGLES, load(row, m + SINGLES) + second * share)
    return peak + log_of_positive(total)


@compiled_leaf
def _keep(row: np.ndarray, bound: np.float32, kept: np.ndarray, scores: np.ndarray) -> int:
    """List the columns that reach `bound`. As bits, they cost no branch that would be guessed."""
    count, whole = 0, len(row) - len(row) % _WORD
    for start in range(0, whole, _WORD):
        bits = 0
        for shift in range(0, _WORD, SINGLES):
            bits |= at_least(load(row, start + shift), bound) << shift
        while bits:
            column = np.uint64(start + lowest_bit(bits))
            kept[np.uint64(count)], scores[np.uint64(count)] = column, row[column]
            count, bits = count + 1, bits & (bits - 1)
    for last in range(whole, len(row)):
        kept[count], scores[count] = last, row[last]
        count += row[last] >= bound
    return count


@compiled_leaf
def fill_best(start: int, stop: int, scores: np.ndarray, out: np.ndarray) -> None:
    """By insertion, which few columns reach."""
    top = out.shape[1]
    for t in range(start, stop):
        row, best, least = scores[t], out[t], np.float32(-np.inf)
        for column in range(len(row)):
            if row[column] > least or column < top:
                place = min(column, top - 1)
                while place and row[best[place - 1]] < row[column]:
                    best[place] = best[place - 1]
                    place -= 1
                best[place] = column
                least = row[best[min(column, top - 1)]]
