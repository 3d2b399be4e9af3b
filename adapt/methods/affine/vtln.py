"""Vocal tract length normalisation, as a choice among linear transforms of the features.

Each warp factor's transform is the one that best imitates the warp on training speech while
keeping the features' mean and covariance, so that likelihoods compare without a Jacobian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_positive
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.core.packing import extend
from adapt.lazy import Lazy
from adapt.learnt import unfitted
from adapt.methods.affine.affine_adapter import AffineAdapter, AffineState, CmllrStatistics
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech


@dataclass(frozen=True)
class VtlnState(AffineState):
    factors: Tensor  # (S,)


class Vtln(AffineAdapter[VtlnState]):
    """Vocal tract length normalisation: stretches each speaker's frequency axis.

    Chooses among 2 * `steps` + 1 factors, `step` apart around 1.

    With `canonical`, it leads to the model of normalised speakers, where there is one.
    """

    late_settings = ("iterations",)

    def __init__(
        self, *, steps: int = 8, step: float = 0.02, iterations: int = 2, canonical: bool = False
    ) -> None:
        super().__init__(iterations)
        require_positive(steps=steps, step=step, **{"1 - steps * step": 1 - steps * step})
        self.steps, self.step, self.canonical = steps, step, canonical
        # Nearest to 1 first: that is what a speaker without frames gets.
        self.factors = [1 + n * step for n in sorted(range(-steps, steps + 1), key=abs)]
        self.transforms = unfitted()  # (factors, D, D + 1)

    def target(self, model: AcousticModel) -> AcousticModel:
        return model.normalised() if self.canonical else model

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        if speech.warped is None:
            raise AdaptError("VTLN learns from warped speech, so it must come first in a series")
        plain = speech.warped(1.0)
        moments = [_joint_moments(speech, plain, speech.warped(f)) for f in self.factors]
        self.transforms = nn.Parameter(torch.stack([_imitation(m) for m in moments]).float())

    def estimate(self, statistics: CmllrStatistics) -> VtlnState:
        self._require_fit()
        choices = self.transforms.double()
        scores = [statistics.objective(w.expand_as(statistics.linear)) for w in choices]
        best = torch.stack(scores).argmax(0)
        factors = statistics.counts.new_tensor(self.factors)[best]
        return VtlnState(statistics.counts, statistics.gains(choices[best]), choices[best], factors)


def _joint_moments(
    speech: TrainingSpeech, plain: Sequence[AlignedSpeech], warped: Sequence[AlignedSpeech]
) -> Tensor:
    """The sum of z z^T for z = [plain frame, warped frame, 1]."""

    def step(batch: AlignedSpeech) -> Tensor:
        joint = extend(batch.frames).double()
        return (joint * batch.weights[:, None]).T @ joint

    joined = Lazy(lambda a, b: replace(a, frames=torch.cat([a.frames, b.frames], 1)), plain, warped)
    return speech.run.sum(step, joined)


def _imitation(moments: Tensor) -> Tensor:
    """[A b]: a rotation of the whitened features, by orthogonal Procrustes."""
    size, moments = len(moments) // 2, moments / moments[-1, -1]
    covariance = moments[:-1, :-1] - moments[-1, :-1].outer(moments[-1, :-1])
    colouring = torch.linalg.cholesky(covariance[:size, :size])
    whitening = torch.linalg.inv(colouring)
    left, _, right = torch.linalg.svd(whitening @ covariance[size:, :size] @ whitening.T)
    matrix, mean = colouring @ left @ right @ whitening, moments[-1, :size]
    return torch.cat([matrix, (mean - matrix @ mean)[:, None]], dim=1)
