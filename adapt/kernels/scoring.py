"""State log-likelihoods: a matrix product, then a log-sum-exp over each state's components."""

import torch
from torch import Tensor

from adapt.kernels.dispatch import use_compiled
from adapt.kernels.packing import PackedMixtures, moments

_CHUNK_ELEMENTS = 1 << 25


def state_scores(model: PackedMixtures, frames: Tensor, states: Tensor | None = None) -> Tensor:
    """log p(frame | state), (T, N), of frames (T, D) in all states or the N named ones."""
    if states is None:
        states = torch.arange(len(model.offsets) - 1, device=frames.device)
    if use_compiled(frames, model.projection, model.log_weights, dtype=torch.float32):
        from adapt.kernels.cpu import scoring

        return scoring.state_scores(model, frames, states)
    return reference_state_scores(model, frames, states)


def reference_state_scores(model: PackedMixtures, frames: Tensor, states: Tensor) -> Tensor:
    components, log_weights = model.padded(states)
    gaussians = model.members[components]
    chunk = max(1, _CHUNK_ELEMENTS // max(gaussians.numel(), len(model.projection)))
    return torch.cat(
        [
            ((moments(part) @ model.projection.T)[:, gaussians] + log_weights).logsumexp(dim=-1)
            for part in frames.split(chunk)
        ]
    )
