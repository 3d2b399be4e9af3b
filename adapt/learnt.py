"""Modules whose tensors take their shapes from training."""

from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError


class Learnt(nn.Module):
    """A module whose tensors are empty until it is fitted or loaded."""

    def _reserve(self, *buffers: str) -> None:
        for name in buffers:
            self.register_buffer(name, torch.empty(0))

    def _require_fit(self) -> None:
        if any(value.numel() == 0 for value in (*self.parameters(), *self.buffers())):
            raise AdaptError(f"{type(self).__name__} must first be trained with `fit`, or loaded")

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Shapes follow from the model that was fitted, so they are taken from what is loaded."""
        for name, value in (*self._parameters.items(), *self._buffers.items()):
            if value is not None and prefix + name in state_dict:
                value.data = value.new_empty(state_dict[prefix + name].shape)
        super()._load_from_state_dict(state_dict, prefix, *rest)


def unfitted() -> nn.Parameter:
    return nn.Parameter(torch.empty(0))
