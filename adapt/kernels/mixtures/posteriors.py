"""Which components of its aligned state made each frame."""

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, check_rows, use_compiled
from adapt.kernels.core.packing import PackedMixtures, moments
from adapt.kernels.core.threads import parallel_ranges

_CHUNK_ELEMENTS = 1 << 25
# A component this many nats below the best gets no weight, which spares the sums that follow.
BEAM = 8.0


def component_posteriors(
    model: PackedMixtures, frames: Tensor, states: Tensor, top: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The K = min(top, widest) likeliest components of states (T,) for frames (T, D).

    Returns the components (T, K), in no order, their posteriors (T, K) and the log of their summed
    likelihood (T,).
    """
    top = min(top, model.widest)
    if not use_compiled(frames, model.projection, model.log_weights, dtype=torch.float32):
        return reference_component_posteriors(model, frames, states, top)
    from adapt.kernels.mixtures.posteriors_cpu import fill_posteriors

    check_rows(states, len(model.offsets) - 1)
    components = torch.empty(len(frames), top, dtype=torch.long)
    results = components, frames.new_empty(len(frames), top), frames.new_empty(len(frames))
    beam = np.float32(BEAM)
    arrays = [as_array(tensor) for tensor in (*model[:4], frames, states.long(), *results)]
    parallel_ranges(lambda start, stop: fill_posteriors(start, stop, beam, *arrays), len(frames))
    return results


def reference_component_posteriors(
    model: PackedMixtures, frames: Tensor, states: Tensor, top: int
) -> tuple[Tensor, Tensor, Tensor]:
    chunk = max(1, _CHUNK_ELEMENTS // (model.widest * model.projection.shape[1]))
    chosen, scores = [], []
    for part, part_states in zip(frames.split(chunk), states.split(chunk), strict=True):
        components, log_weights = model.padded(part_states)
        projection = model.projection[model.members[components]]
        densities = (projection * moments(part)[:, None]).sum(2)  # A product could be TF32.
        best = (densities + log_weights).topk(top)
        chosen.append(components.gather(1, best.indices))
        scores.append(best.values)
    joint = torch.cat(scores)
    joint = joint.where(joint >= joint[:, :1] - BEAM, -torch.inf)
    return torch.cat(chosen), joint.softmax(dim=1), joint.logsumexp(dim=1)
