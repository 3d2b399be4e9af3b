"""Speaker-adaptive training of a network, in which each window is enrolled as a user would be.

In each epoch a training speaker takes a new voice. A window's coefficients are estimated from that
voice's earlier windows, whose gradients their own training steps gave for nothing. So the terms
learn the directions in which one utterance of a voice predicts another.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from random import Random
from typing import Any

import torch
from torch import Tensor, nn

from adapt.learnt import Learnt
from adapt.neural.core.clips import Augmentation, Window
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.subspace import Subspace
from adapt.neural.speakers.accumulation import gradients_at
from adapt.neural.speakers.estimation import GradientStatistics
from adapt.neural.speakers.space import SpeakerStatistics
from adapt.recipes.engine import processes
from adapt.recipes.engine.passes import Passes
from adapt.recipes.neural.voice_plan import Turn

_SAMPLE_STEPS, _CALIBRATION_STEPS = 100, 3
_FIRST_DIVERGENCE = 0.05  # nats a token, by which a draw from the prior moves an untrained network
_CURVATURE_MEMORY = 500  # windows
# The shares of the windows that are not adapted, and that are adapted on themselves, in one pass.
_UNADAPTED, _ONE_PASS = 0.15, 0.3


class SpeakersInPlace(Learnt):
    """A speaker space under training, and the statistics of each speaker's voice so far."""

    windows_seen: Tensor

    def __init__(self, method: Subspace, speaker_count: int) -> None:
        super().__init__()
        self.space, self.settings = method.space, method.training_settings
        self.speaker_count = speaker_count
        self.register_buffer("windows_seen", torch.tensor(0))
        # Not buffers, which several processes would send to each other at every step.
        self.statistics: SpeakerStatistics | None = None
        self.latest: Any = None

    def start(
        self, network: Network, steps: Sequence[list[Window]], passes: Passes, seed: int
    ) -> None:
        """Fit the iVectors on a sample of the `steps`, and give all terms one strength."""
        sample = range(len(steps))[:: max(1, len(steps) // _SAMPLE_STEPS)][:_SAMPLE_STEPS]

        @torch.no_grad()
        def frames_of(index: int) -> list[Tensor]:
            heard = (window[0] for window in steps[index] if window[0].speech)
            return [network.frames(clip.samples.to(network.device)).cpu() for clip in heard]

        def squared_gradients(index: int) -> Tensor:
            windows = [[clip.to(network.device) for clip in window] for window in steps[index]]
            zeros = torch.zeros(len(windows), self.space.size, device=network.device)
            gradients, tokens = gradients_at(zeros, self.space, network, windows, index)
            return gradients.float().square().sum(0) / tokens.sum()

        parts = passes.map("frames", frames_of, sample, network)
        self.space.start(network.sites, [x for part in parts for x in part], seed)
        chosen, wanted = sample[:_CALIBRATION_STEPS], 2 * _FIRST_DIVERGENCE / self.space.size
        squares = torch.stack(passes.map("scales", squared_gradients, chosen, network, self.space))
        for name, span in self.space.spans.items():
            if (term := self.space.terms[name]).starts_at_random:
                term.scale *= (wanted / squares[:, span].mean().clamp(min=1e-12)).sqrt()
        self.space.curvature = wanted * torch.eye(self.space.size)
        if self.space.prior_weight is None:
            # No transcript will correct the estimate, so it starts as no change.
            nn.init.zeros_(self.space.means)
        self.space.load_state_dict(processes.of_first(self.space.state_dict()))
        self.statistics = self.space.nothing(self.speaker_count)

    def parameter_group(self) -> dict[str, Any]:
        return {
            "params": [tensor for tensor in self.space.parameters() if tensor.requires_grad],
            "relative_rate": self.settings.learning_rate / self.settings.voice.learning_rate,
            "weight_decay": self.settings.weight_decay,
        }

    def forward(
        self,
        network: Network,
        windows: Sequence[Window],
        turns: Sequence[Turn],
        masks: Augmentation,
        random: Random,
    ) -> Tensor:
        """The loss a token. Windows beyond the `turns` are nobody's."""
        space, count, device = self.space, len(turns), network.device
        assert self.statistics is not None
        with torch.no_grad():
            audio = (torch.cat([clip.samples for clip in window]) for window in windows[:count])
            heard = space.hear(list(map(network.frames, audio))) if space.ivectors else None
        nothing = space.nothing(count)
        earlier = self.statistics[torch.tensor([turn.speaker for turn in turns])].to(device)
        draws = torch.tensor([random.random() for _ in turns], device=device)
        firsts = torch.tensor([turn.first for turn in turns], device=device)
        known = replace(nothing, sounds=heard).where(firsts | (draws > 1 - _ONE_PASS), earlier)
        estimates = space(known, self.settings.prior_weight)
        estimates = estimates.where((draws >= _UNADAPTED)[:, None], space.average())
        rows = torch.cat([estimates, space.average().expand(len(windows) - count, -1)])
        rows.requires_grad_().retain_grad()
        costs = network.costs(windows, masks, random, Speaker(space=space, coefficients=rows))
        loss, scales = costs.mean(), list[Tensor]()
        loss.register_hook(scales.append)  # Mixed precision may scale the loss.
        self.latest = turns, heard, rows, costs.tokens, scales
        return loss

    @torch.no_grad()
    def remember(self) -> None:
        """After the backward pass: add the windows of all processes to their voices' statistics."""
        turns, heard, rows, tokens, scales = self.latest
        count, curvature = len(turns), self.space.curvature
        gradients = (rows.grad * tokens.sum() / scales[0])[:count].nan_to_num(0, 0, 0)
        words = GradientStatistics.of(gradients, tokens[:count], rows[:count], curvature)
        if self.space.prior_weight is None:
            words = words.map(torch.zeros_like)
        scaled = gradients / tokens[:count, None].clamp(min=1).sqrt()
        local = turns, SpeakerStatistics(heard, words).to("cpu"), scaled.cpu()
        assert self.statistics is not None
        for turns, added, scaled in processes.gather(local):
            for row, turn in enumerate(turns):
                kept, new = self.statistics[turn.speaker : turn.speaker + 1], added[row]
                kept.map(Tensor.copy_ if turn.first else Tensor.add_, new)
            self.windows_seen += len(scaled)
            share = (len(scaled) / self.windows_seen.clamp(max=_CURVATURE_MEMORY)).clamp(max=1)
            curvature.lerp_((scaled.T @ scaled / len(scaled)).to(curvature), share)
        self.latest = None

    def _save_to_state_dict(self, tensors: dict[str, Tensor], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(tensors, prefix, keep_vars)
        tensors |= {prefix + name: value for name, value in self._sums().items()}

    def resume(self, tensors: dict[str, Tensor]) -> None:
        """From what `state_dict` gave."""
        self.load_state_dict(tensors, strict=False)
        if self.space.ivectors is not None:
            self.space.ivectors.requires_grad_(False)
        self.statistics = self.space.nothing(self.speaker_count)
        for name, value in self._sums().items():
            value.copy_(tensors[name])

    def _sums(self) -> dict[str, Tensor]:
        parts = (self.statistics.sounds, self.statistics.words) if self.statistics else ()
        return {x.name: getattr(part, x.name) for part in parts if part for x in fields(part)}
