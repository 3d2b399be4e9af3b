"""What follows the matrix product that scores frames against a background model."""

import torch
from torch import Tensor

from adapt.kernels.dispatch import as_array, on_cpu, use_compiled
from adapt.kernels.threads import parallel_ranges


def expected_sums(joint: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """In float64, sum_t softmax(joint[t])[g] values[t], (G, M), and sum_t logsumexp(joint[t]).

    `joint` may be overwritten. Pass a few thousand frames at most: the product may be float32.
    """
    if not use_compiled(joint, values, dtype=torch.float32):
        return reference_expected_sums(joint, values)
    from adapt.kernels.cpu.background import normalise

    log_likelihood = normalise(shares := as_array(joint))
    out = (values.T @ torch.from_numpy(shares)).T.double()
    return out, out.new_tensor(log_likelihood)


def reference_expected_sums(joint: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    return joint.softmax(1).double().T @ values.double(), joint.logsumexp(1).double().sum()


def best_columns(scores: Tensor, count: int) -> Tensor:
    """(T, count): those of each row's highest `scores` (T, G), the best first."""
    if not on_cpu(scores, dtype=torch.float32):
        return scores.topk(count).indices
    from adapt.kernels.cpu.background import fill_best

    out, array = torch.empty(len(scores), count, dtype=torch.long), as_array(scores)
    if count:
        parallel_ranges(lambda start, stop: fill_best(start, stop, array, out.numpy()), len(out))
    return out
