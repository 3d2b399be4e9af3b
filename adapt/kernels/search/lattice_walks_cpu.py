"""Walks over lattices whose arcs are sorted so that a node is left only after it is reached."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline


@compiled
def phone_paths(
    incoming: np.ndarray, sources: np.ndarray, starts_phone: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every run of links from the start of a phone, or of the lattice, to one of the nodes `ends`.

    The links into node n are those from `incoming[n]` up to `incoming[n + 1]`. Returns each run's
    end node and length, and the links of all runs in order.
    """
    targets, lengths, links = [0][:0], [0][:0], [0][:0]
    path, stops = np.empty(len(sources) + 1, np.int64), np.empty(len(sources) + 1, np.int64)
    for end in ends:
        level, path[0], stops[0] = 0, incoming[end], incoming[end + 1]
        while level >= 0:
            if path[level] == stops[level]:
                level -= 1
                path[max(level, 0)] += 1
                continue
            node = sources[path[level]]
            if starts_phone[path[level]] or incoming[node] == incoming[node + 1]:
                targets.append(end)
                lengths.append(level + 1)
                for step in range(level, -1, -1):
                    links.append(path[step])
                path[level] += 1
            else:
                level += 1
                path[level], stops[level] = incoming[node], incoming[node + 1]
    return np.array(targets), np.array(lengths), np.array(links)


@compiled
def sum_paths(
    sources: np.ndarray,
    targets: np.ndarray,
    scores: np.ndarray,
    gains: np.ndarray,
    node_offsets: np.ndarray,
) -> np.ndarray:
    """See `adapt.kernels.search.lattice_sums.path_sums`."""
    sums = np.zeros((2, 2, node_offsets[-1]))
    before, after, gain_before, gain_after = sums[0, 0], sums[0, 1], sums[1, 0], sums[1, 1]
    before[:], after[:] = -np.inf, -np.inf
    before[node_offsets[:-1]], after[node_offsets[1:] - 1] = 0.0, 0.0
    for arc in range(len(sources)):
        _add_paths(before, gain_before, sources[arc], targets[arc], scores[arc], gains[arc])
    for arc in range(len(sources) - 1, -1, -1):
        _add_paths(after, gain_after, targets[arc], sources[arc], scores[arc], gains[arc])
    return sums


@compiled
def longest_path(sources: np.ndarray, targets: np.ndarray, node_count: int) -> int:
    """In arcs."""
    lengths = np.zeros(node_count, np.int64)
    for arc in range(len(sources)):
        lengths[targets[arc]] = max(lengths[targets[arc]], lengths[sources[arc]] + 1)
    return int(lengths.max())


@compiled_inline
def _add_paths(
    totals: np.ndarray, means: np.ndarray, old: int, new: int, score: float, gain: float
) -> None:
    total = totals[old] + score
    if total > -np.inf:
        totals[new] = np.logaddexp(totals[new], total)
        means[new] += np.exp(total - totals[new]) * (means[old] + gain - means[new])


@compiled
def fewest_errors(
    sources: np.ndarray,
    targets: np.ndarray,
    word_offsets: np.ndarray,
    words: np.ndarray,
    reference: np.ndarray,
) -> int:
    """The least edit distance from `reference` to the words of any path."""
    rows = np.full((targets.max() + 1, len(reference) + 1), 1 << 30, np.int64)
    rows[0], row = np.arange(len(reference) + 1), np.empty(len(reference) + 1, np.int64)
    for arc in range(len(sources)):
        row[:] = rows[sources[arc]]
        for word in words[word_offsets[arc] : word_offsets[arc + 1]]:
            diagonal, row[0] = row[0], row[0] + 1
            for n in range(1, len(row)):
                matched = diagonal + (word != reference[n - 1])
                diagonal, row[n] = row[n], min(matched, row[n] + 1, row[n - 1] + 1)
        for n in range(len(row)):
            rows[targets[arc], n] = min(rows[targets[arc], n], row[n])
    return int(rows[-1, -1])
