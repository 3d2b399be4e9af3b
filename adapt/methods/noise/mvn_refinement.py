"""Training the bases E of `Mvn` by gradient.

Eigenvectors describe clean speech, not the way in which noise changes it. Here E learns to keep
states apart when the training speech is given synthetic noise.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from adapt.gmm import DiagonalGaussians
from adapt.gmm.statistics import GaussianStatistics
from adapt.gmm.updates import single_gaussians
from adapt.methods.core.interfaces import UtteranceAdapter
from adapt.methods.core.runner import Runner
from adapt.methods.core.speech import Utterances, spread
from adapt.methods.noise.synthetic_noise import noisy_spectra

_TRAINING_FRAMES = 300_000
_UTTERANCES_A_STEP = 10
_LEARNING_RATE = 0.01
_ACOUSTIC_SCALE = 0.3
_SILENCE_WEIGHT = 0.2
_FRAME_STEP = 3  # Neighbouring frames say much the same.


def refine_bases(
    mvn: UtteranceAdapter, clean: Sequence[Utterances], silent: Tensor, steps: int, run: Runner
) -> None:
    """Lower the cross-entropy of the aligned states, under one Gaussian for each state."""
    clean, generator = spread(clean, _TRAINING_FRAMES), torch.Generator().manual_seed(0)

    def state_sums(batch: Utterances) -> GaussianStatistics:
        aligned = mvn.prepare(batch).aligned()
        return GaussianStatistics.of(
            aligned.frames, aligned.states[:, None], aligned.weights[:, None], len(silent)
        )

    sums = run.sum(state_sums, clean)
    pool, log_priors = single_gaussians(sums).gaussians, sums.counts[0].log1p().float()
    weights = torch.where(silent, _SILENCE_WEIGHT, 1.0)
    groups = _noisy_groups(clean, generator)
    bases = {name: value for name, value in mvn.named_parameters() if name.endswith("bases")}
    changes = {name: torch.zeros_like(value, requires_grad=True) for name, value in bases.items()}
    optimiser = torch.optim.Adam(changes.values(), _LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, steps)

    def changed() -> dict[str, Tensor]:
        return {n: e.detach() + e.detach() @ changes[n].to(e.device) for n, e in bases.items()}

    @torch.enable_grad()
    def step(index: int) -> None:
        device = next(iter(bases.values())).device
        frames, states, lengths = (part.to(device) for part in groups[index])
        normalised = torch.func.functional_call(mvn, changed(), (frames, lengths))
        normalised, states = normalised[:, ::_FRAME_STEP], states[:, ::_FRAME_STEP]
        gaussians = DiagonalGaussians(pool.means.to(device), pool.variances.to(device))
        scores = _ACOUSTIC_SCALE * gaussians.log_densities(normalised[states >= 0]) + log_priors.to(
            device
        )
        loss = nn.functional.cross_entropy(
            scores, states[states >= 0], reduction="sum", weight=weights.to(device)
        )
        optimiser.zero_grad()
        (loss / max(1, len(scores))).backward(inputs=list(changes.values()))
        optimiser.step()
        schedule.step()

    def descend(order: list[int]) -> dict[str, Tensor]:
        for index in order:
            step(index)
        return {name: value.detach().cpu() for name, value in changed().items()}

    # The steps are few and small, so they are one batch, for one process.
    (refined,) = run(descend, [torch.randint(len(groups), (steps,), generator=generator).tolist()])
    for name, value in refined.items():
        bases[name].data = value


def _noisy_groups(
    clean: Sequence[Utterances], generator: torch.Generator
) -> list[tuple[Tensor, Tensor, Tensor]]:
    """Padded frames and states, and lengths, of utterances of about the same length."""
    frames: list[Tensor] = []
    states: list[Tensor] = []
    for batch in clean:
        spectra, sizes = noisy_spectra(batch, generator), batch.lengths.tolist()
        assert batch.from_spectra is not None
        assert batch.states is not None
        frames += batch.from_spectra(spectra).split(sizes)
        states += batch.states.split(sizes)
    lengths, pad = torch.tensor(list(map(len, frames))), nn.utils.rnn.pad_sequence
    return [
        (
            pad([frames[i] for i in group], True),
            pad([states[i] for i in group], True, -1),
            lengths[group],
        )
        for group in lengths.argsort(stable=True).split(_UTTERANCES_A_STEP)
    ]
