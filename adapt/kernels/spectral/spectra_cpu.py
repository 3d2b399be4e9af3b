"""From samples to filterbank energies in one pass, with a frame in each lane of a vector.

A library's FFT takes frames one at a time, and needs them written out first. Here the same
butterfly serves many frames, which never leave the cache.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.lanes_cpu import SINGLES, aligned, load, store

_TILE_FRAMES = 4 * SINGLES


@compiled
def fill_energies(
    samples: np.ndarray,
    shift: int,
    window: np.ndarray,
    preemphasis: np.float32,
    filters: np.ndarray,
    turns: np.ndarray,
    order: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out` (T, bins), for an FFT of 2 N points.

    `turns` (N + 1, 2) are the parts of exp(-i pi k / N), and `order` (N,) reverses an index's bits.
    """
    width, columns = len(window), _TILE_FRAMES + len(window) // shift
    # Column t has the samples from frame t's start on, so a row holds one sample of many frames.
    tile = np.zeros((min(shift, width), columns), np.float32)
    places = np.array([n % shift * columns + n // shift for n in range(width)])
    pairs = aligned(2 * len(order), SINGLES, np.float32)
    powers = aligned(len(turns), SINGLES, np.float32)
    bands, energies = _bands(filters), np.empty((filters.shape[1], SINGLES), np.float32)
    for first in range(0, len(out), _TILE_FRAMES):
        for t in range(columns):
            frame_samples = samples[(first + t) * shift : (first + t) * shift + len(tile)]
            for n in range(len(frame_samples)):
                tile[n, t] = frame_samples[n]
        for lane in range(0, min(_TILE_FRAMES, len(out) - first), SINGLES):
            _windowed(tile, places, lane, window, preemphasis, pairs)
            _transform(pairs, turns)
            _powers(pairs, turns, order, powers)
            for band in range(len(bands)):
                total = load(powers, 0) * 0
                for k in range(bands[band, 0], bands[band, 1]):
                    total = total + load(powers, k * SINGLES) * filters[k, band]
                store(energies, band * SINGLES, total)
            for t in range(min(SINGLES, len(out) - first - lane)):
                for band in range(len(bands)):
                    out[first + lane + t, band] = energies[band, t]


@compiled
def _bands(filters: np.ndarray) -> np.ndarray:
    """(bins, 2): the span outside which each filter is zero."""
    bands = np.zeros((filters.shape[1], 2), np.int64)
    for k in range(len(filters)):
        for band in range(len(bands)):
            if filters[k, band] != 0:
                bands[band, 0], bands[band, 1] = bands[band, 0] if bands[band, 1] else k, k + 1
    return bands


@compiled_leaf
def _windowed(
    tile: np.ndarray,
    places: np.ndarray,
    lane: int,
    window: np.ndarray,
    preemphasis: np.float32,
    out: np.ndarray,
) -> None:
    """Rows of `out` are zero past the window."""
    previous = total = load(tile, lane)
    for n in range(1, len(window)):
        total = total + load(tile, places[n] + lane)
    offset = total * ((np.float32(1) - preemphasis) / np.float32(len(window)))
    for n in range(len(window)):
        sample = load(tile, places[n] + lane)
        store(out, n * SINGLES, (sample - previous * preemphasis - offset) * window[n])
        previous = sample
    out[len(window) :] = 0


@compiled_leaf
def _transform(pairs: np.ndarray, turns: np.ndarray) -> None:
    """The FFT of rows that are real and imaginary parts in turn, left in bit-reversed order."""
    size, step = len(pairs) // 2, 2 * SINGLES
    half = size // 2
    while half:
        for k in range(half):
            cosine, sine = turns[k * size // half, 0], turns[k * size // half, 1]
            for a in range(k * step, size * step, 2 * half * step):
                b = a + half * step
                a_real, b_real = load(pairs, a), load(pairs, b)
                a_imaginary, b_imaginary = load(pairs, a + SINGLES), load(pairs, b + SINGLES)
                real, imaginary = a_real - b_real, a_imaginary - b_imaginary
                store(pairs, a, a_real + b_real)
                store(pairs, a + SINGLES, a_imaginary + b_imaginary)
                store(pairs, b, real * cosine - imaginary * sine)
                store(pairs, b + SINGLES, real * sine + imaginary * cosine)
        half //= 2


@compiled_leaf
def _powers(pairs: np.ndarray, turns: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """The real signal's power, from the transform Z of its samples taken in pairs.

    2 X_k = E + exp(-i pi k / N) O, with E = Z_k + conj Z_(N-k) and O = -i (Z_k - conj Z_(N-k)).
    The same E and O give X_(N-k).
    """
    size = len(order)
    for k in range(size // 2 + 1):
        a, b = 2 * SINGLES * order[k], 2 * SINGLES * order[size - k if k else 0]
        a_real, b_real = load(pairs, a), load(pairs, b)
        a_imaginary, b_imaginary = load(pairs, a + SINGLES), load(pairs, b + SINGLES)
        even_real, even_imaginary = a_real + b_real, a_imaginary - b_imaginary
        odd_real, odd_imaginary = a_imaginary + b_imaginary, b_real - a_real
        turned_real = odd_real * turns[k, 0] - odd_imaginary * turns[k, 1]
        turned_imaginary = odd_real * turns[k, 1] + odd_imaginary * turns[k, 0]
        real, imaginary = even_real + turned_real, even_imaginary + turned_imaginary
        store(out, k * SINGLES, (real * real + imaginary * imaginary) * 0.25)
        real, imaginary = even_real - turned_real, even_imaginary - turned_imaginary
        store(out, (size - k) * SINGLES, (real * real + imaginary * imaginary) * 0.25)
