"""The phone sets that a tree may ask about, found from data rather than given by a linguist."""

import numpy as np
import torch
from torch import Tensor

from adapt.hmm.phones import ALONE, FIRST, INSIDE, LAST, NON_SPEECH, PLACES


def gaussian_fit(moments: Tensor, floor: Tensor) -> Tensor:
    """Log-likelihood, less a constant a frame, of the best Gaussian for sums of [x, x^2, 1]."""
    counts = moments[..., -1:]
    means, squares = (moments[..., :-1] / counts.clamp(min=1e-10)).chunk(2, dim=-1)
    variances = squares.addcmul(means, means, value=-1).clamp_(min=floor)
    return -0.5 * counts[..., 0] * variances.log_().sum(-1)


def phone_questions(moments: Tensor, floor: Tensor) -> np.ndarray:
    """(questions, phones) bool, from moments (phones, views, 2D + 1) such as HMM positions.

    Phones are merged bottom-up in each view, by least loss of likelihood; every cluster on the way
    is a question.
    """
    singles = np.eye(len(moments), dtype=bool)
    sets = [*singles, np.arange(len(moments)) < len(NON_SPEECH)]
    for view in moments.unbind(1):
        seen = view[:, -1] > 0
        members, sums = singles[seen.numpy()], view[seen]
        while len(sums) > 2:
            alone = gaussian_fit(sums, floor)
            loss = alone[:, None] + alone - gaussian_fit(sums[:, None] + sums, floor)
            kept, dropped = divmod(int(loss.fill_diagonal_(torch.inf).argmin()), len(sums))
            members[kept] |= members[dropped]
            sums[kept] += sums[dropped]
            sets.append(members[kept].copy())
            members, sums = np.delete(members, dropped, 0), sums[torch.arange(len(sums)) != dropped]
    return np.unique(sets, axis=0)


def place_questions() -> np.ndarray:
    """(questions, places) bool: where in its word a phone stands."""
    groups = [[ALONE], [FIRST], [INSIDE], [LAST], [ALONE, FIRST], [ALONE, LAST]]
    return np.array([np.isin(np.arange(PLACES), group) for group in groups])
