"""A small time-delay network behind a frontend, trained on aligned states under Lightning."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from adapt import Frontend
from adapt.frontend import FrontendState

STRIDE = 3  # The network answers once for every three frames.
UNALIGNED = -1


class Batch(NamedTuple):
    waveforms: Tensor  # (B, samples)
    samples: Tensor  # (B,)
    features: Tensor  # (B, T, D): what the frontend gave before any tuning
    states: Tensor  # (B, T)
    speakers: list[str]


class NeuralModel(LightningModule):
    """In the last `tuned_epochs`, gradients pass through the frontend and train it too.

    They pass through each utterance's enrolment as well, unless `speakers` were enrolled before.
    """

    log_priors: Tensor
    speakers: FrontendState | None = None

    def __init__(
        self,
        frontend: Frontend,
        state_frames: Tensor,
        *,
        width: int,
        epochs: int,
        learning_rate: float,
        tuned_epochs: int,
        frontend_rate: float,
    ) -> None:
        super().__init__()
        self.frontend, self.first_tuned = frontend, epochs - tuned_epochs
        self.rates = [learning_rate, frontend_rate]
        self.layers = nn.Sequential(
            *_layer(frontend.dimension, width, kernel_size=5, stride=STRIDE, padding=1),
            *(
                part
                for n in (1, 1, 2)
                for part in _layer(width, width, kernel_size=3, dilation=n, padding=n)
            ),
            nn.Conv1d(width, len(state_frames), 1),
        )
        self.register_buffer("log_priors", ((state_frames + 1) / state_frames.sum()).log())

    def forward(self, features: Tensor) -> Tensor:
        """Scaled log-likelihoods (T, states) of one utterance's features (T, D)."""
        logits = self.layers(nn.functional.pad(features.T, (0, STRIDE))[None])[0].T
        scores = logits.log_softmax(1) - self.log_priors
        return scores.repeat_interleave(STRIDE, dim=0)[: len(features)]

    def training_step(self, batch: Batch, index: int) -> Tensor:
        features, shift = batch.features, (index + self.current_epoch) % STRIDE
        if self.current_epoch >= self.first_tuned:
            names = batch.speakers if self.speakers else None
            features, _ = self.frontend(batch.waveforms, batch.samples, names, state=self.speakers)
        logits = self.layers(features[:, shift:].mT).mT
        states = batch.states[:, shift + 1 :: STRIDE][:, : logits.shape[1]]
        loss = nn.functional.cross_entropy(
            logits.flatten(0, 1), states.flatten(), ignore_index=UNALIGNED
        )
        self.log("loss", loss, batch_size=len(states))
        return loss

    def configure_optimizers(self) -> Any:
        groups: list[dict[str, Any]] = [
            {"params": self.layers.parameters(), "weight_decay": 0.1},
            {"params": self.frontend.parameters()},
        ]
        optimiser = torch.optim.AdamW(groups, weight_decay=0, fused=True)
        steps = int(self.trainer.estimated_stepping_batches)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, self.rates, steps, pct_start=0.15, anneal_strategy="linear"
        )
        return [optimiser], [{"scheduler": schedule, "interval": "step"}]


def _layer(inputs: int, outputs: int, **shape: Any) -> Sequence[nn.Module]:
    return nn.Conv1d(inputs, outputs, **shape), nn.ReLU(), nn.BatchNorm1d(outputs)
