"""The phone sets that a tree may ask about, found from data rather than given by a linguist."""

import numpy as np

from adapt.hmm.phones import ALONE, FIRST, INSIDE, LAST, NON_SPEECH, PLACES


def gaussian_fit(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Log-likelihood, less a constant a frame, of the best Gaussian for sums of [x, x^2, 1]."""
    counts = moments[..., -1:]
    means, squares = np.split(moments[..., :-1] / np.maximum(counts, 1e-10), 2, axis=-1)
    return -0.5 * counts[..., 0] * np.log(np.maximum(squares - means**2, floor)).sum(axis=-1)


def phone_questions(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """(questions, phone ids) bool, from moments (phones, views, 2D + 1) such as HMM positions.

    Phones are merged bottom-up in each view, by least loss of likelihood; every cluster on the way
    is a question.
    """
    singles = np.eye(len(moments), dtype=bool)
    sets = [*singles, np.arange(len(moments)) < len(NON_SPEECH)]
    for view in moments.swapaxes(0, 1):
        seen = view[:, -1] > 0
        members, sums = singles[seen], view[seen]
        while len(sums) > 2:
            alone = gaussian_fit(sums, floor)
            loss = alone[:, None] + alone - gaussian_fit(sums[:, None] + sums, floor)
            np.fill_diagonal(loss, np.inf)
            kept, dropped = np.unravel_index(loss.argmin(), loss.shape)
            members[kept] |= members[dropped]
            sums[kept] += sums[dropped]
            sets.append(members[kept].copy())
            members, sums = np.delete(members, dropped, 0), np.delete(sums, dropped, 0)
    return np.unique(sets, axis=0).repeat(PLACES, axis=1)


def place_questions(id_count: int) -> np.ndarray:
    """(questions, phone ids) bool: where in its word a phone stands."""
    groups = [[ALONE], [FIRST], [INSIDE], [LAST], [ALONE, FIRST], [ALONE, LAST]]
    return np.array([np.isin(np.arange(id_count) % PLACES, group) for group in groups])
