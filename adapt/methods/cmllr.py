"""Constrained MLLR, or fMLLR: one affine transform of the features for each speaker.

Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998.
With W = [A b] and z = [x 1], the frame x becomes W z, and W maximises

    Q(W) = count * log|det A| + sum_i (w_i . k_i - w_i^T G_i w_i / 2)
    k_i  = sum_tg gamma_tg mu_gi / var_gi  z_t
    G_i  = sum_tg gamma_tg / var_gi  z_t z_t^T
"""

from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import torch
from einops import einsum
from torch import Tensor

from adapt.errors import AdaptError, require_choice, require_positive
from adapt.gmm.gaussians import DiagonalGaussians
from adapt.gmm.statistics import Posteriors
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.row_updates import maximise_rows
from adapt.kernels.sums import cross_sum, gather_sum, outer_sum
from adapt.kernels.tiling import Tiling
from adapt.methods.interfaces import AlignedSpeech, FeatureAdapter, SpeakerState
from adapt.records import Statistics

Form = Literal["full", "block", "diagonal", "bias"]
# Each falls back to the next.
FORMS = (*get_args(Form), "identity")
_FULL, _BLOCK, _DIAGONAL, _BIAS, _IDENTITY = range(len(FORMS))
# Statistics are singular when a dimension keeps less than this share of its power, given the rest.
_MIN_PIVOT = 1e-6


@dataclass(frozen=True)
class CmllrStatistics(Statistics):
    counts: Tensor  # (S,)
    linear: Tensor  # (S, D, D + 1): k
    quadratic: Tensor  # (S, D, D + 1, D + 1): G

    @classmethod
    def of(
        cls,
        gaussians: DiagonalGaussians,
        frames: Tensor,
        posteriors: Posteriors,
        speakers: Tensor,
        speaker_count: int,
    ) -> Self:
        """From frames (T, D), their posteriors over `gaussians`, and their speakers (T,)."""
        gaussians.check(frames)
        precisions = gaussians.variances.reciprocal()
        table = torch.cat([precisions, precisions * gaussians.means], dim=1)
        mixed = gather_sum(table, posteriors.gaussians, posteriors.weights)
        frame_precisions, targets = mixed.chunk(2, dim=1)
        extended = torch.nn.functional.pad(frames.double(), (0, 1), value=1)
        counts = mixed.new_zeros(speaker_count)
        return cls(
            counts.index_add(0, speakers, posteriors.weights.sum(1).double()),
            cross_sum(targets, extended, speakers, speaker_count),
            outer_sum(extended, frame_precisions, speakers, speaker_count),
        )

    def objective(self, transforms: Tensor) -> Tensor:
        """Q(W), (S,), of transforms (S, D, D + 1)."""
        pulled = einsum(self.quadratic, transforms, "s d i j, s d j -> s d i")
        volume = torch.linalg.slogdet(transforms[..., :-1]).logabsdet
        return self.counts * volume + (transforms * (self.linear - pulled / 2)).sum((1, 2))

    def identity(self) -> Tensor:
        """(S, D, D + 1): the transforms that change nothing."""
        eye = torch.eye(*self.linear.shape[1:], dtype=self.linear.dtype, device=self.linear.device)
        return eye.expand_as(self.linear)

    def gains(self, transforms: Tensor) -> Tensor:
        """(S,): Q(W) - Q(identity), a frame."""
        rise = self.objective(transforms) - self.objective(self.identity())
        return rise / self.counts.clamp(min=1e-10)


@dataclass(frozen=True)
class CmllrState(SpeakerState):
    transforms: Tensor  # (S, D, D + 1): [A b]
    forms: Tensor  # (S,): the form that was estimated, as an index into FORMS
    singular: Tensor  # (S,) bool: a richer form had the frames, but singular statistics
    requested: str

    def fallbacks(self) -> list[str | None]:
        rows = zip(self.forms.tolist(), self.singular.tolist(), self.counts.tolist(), strict=True)
        return [
            None
            if FORMS[form] == self.requested
            else f"{FORMS[form]} transform instead of {self.requested}: "
            + ("singular statistics" if singular else f"only {count:.0f} frames")
            for form, singular, count in rows
        ]


class Cmllr(FeatureAdapter[CmllrState]):
    """CMLLR with a `form` of A: full, in `blocks` equal blocks, diagonal, or the identity (bias).

    A form needs `frames_per_parameter` frames for each free value in a row of W. A speaker with
    fewer, or with singular statistics, gets the richest form that works.
    """

    def __init__(
        self,
        form: Form = "full",
        *,
        blocks: int = 3,
        frames_per_parameter: float = 12.0,
        sweeps: int = 40,
        iterations: int = 2,
    ) -> None:
        """`sweeps` over the rows maximise Q; `enroll` renews the posteriors `iterations` times."""
        super().__init__()
        require_choice("the CMLLR form", form, get_args(Form))
        require_positive(
            blocks=blocks,
            frames_per_parameter=frames_per_parameter,
            sweeps=sweeps,
            iterations=iterations,
        )
        self.form, self.blocks, self.frames_per_parameter = form, blocks, frames_per_parameter
        self.sweeps, self.iterations = sweeps, iterations

    def forward(self, features: Tensor, state: CmllrState) -> Tensor:
        return transform_features(features, state.transforms)

    def estimate(self, statistics: CmllrStatistics) -> CmllrState:
        """The transforms that maximise Q, for all speakers at once."""
        size, device = statistics.linear.shape[1], statistics.linear.device
        patterns = self._patterns(size, device)
        forms, singular = self._choose_forms(statistics, patterns)
        solved = forms <= _DIAGONAL

        # Fixed entries of W leave the system. The speakers that are not solved for get a harmless
        # one, since a NaN would spread through the gradient even if it were then discarded.
        free = torch.nn.functional.pad(patterns[forms], (0, 1), value=True) & solved[:, None, None]
        pairs = free[..., None] & free[..., None, :]
        systems = statistics.quadratic.where(pairs, torch.eye(size + 1, device=device))
        inverses = torch.linalg.inv_ex(systems).inverse
        linear = statistics.linear * free
        transforms = maximise_rows(
            inverses, linear, statistics.counts.where(solved, 1), self.sweeps
        )

        simple = torch.cat([statistics.identity()[..., :-1], _biases(statistics, forms)], dim=2)
        transforms = transforms.where(solved[:, None, None], simple)
        gains = statistics.gains(transforms).where(forms != _IDENTITY, 0)
        return CmllrState(statistics.counts, gains, transforms, forms, singular, self.form)

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> CmllrState:
        """Estimate transforms by EM, towards the model that `adapt` will return with them."""
        speech = speech[speech.weights > 0]
        state = self._fit(model, model.normalised(), speech)
        simple = state.forms > _BLOCK
        if model.canonical is None or not simple.any():
            return state
        refitted = self._fit(model, model, speech[simple[speech.speakers]])
        return refitted.where(simple, state)

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: CmllrState
    ) -> tuple[AcousticModel, Tensor]:
        """A simple transform does not reach the canonical space, so it keeps the plain model."""
        return super().adapt(model if state.forms > _BLOCK else model.normalised(), frames, state)

    def _fit(
        self, model: AcousticModel, target: AcousticModel, speech: AlignedSpeech
    ) -> CmllrState:
        def step(posteriors: Posteriors) -> CmllrState:
            pool, speakers = target.mixtures.gaussians, (speech.speakers, speech.speaker_count)
            return self.estimate(CmllrStatistics.of(pool, speech.frames, posteriors, *speakers))

        state = step(speech.posteriors(model.mixtures))
        for _ in range(self.iterations - 1):
            moved = transform_frames(speech.frames, state.transforms, speech.speakers)
            state = step(replace(speech, frames=moved).posteriors(target.mixtures))
        return state

    def _patterns(self, size: int, device: torch.device) -> Tensor:
        """(forms, D, D) bool: the free entries of A."""
        dimension = torch.arange(size, device=device)
        groups = torch.stack([dimension * 0, dimension * self.blocks // size, dimension])
        together = groups[:, :, None] == groups[:, None]
        return torch.cat([together, torch.zeros_like(together[:2])])

    def _choose_forms(self, statistics: CmllrStatistics, patterns: Tensor) -> tuple[Tensor, Tensor]:
        """Each speaker's form (S,), and whether singular statistics decided it (S,)."""
        # Every G_i weighs the same frames, so their sum has the rank of each.
        moments = statistics.quadratic.detach().sum(1)
        moments = moments / moments[:, -1:, -1:]
        mean, scale = moments[:, -1, :-1], moments.diagonal(0, 1, 2)[:, :-1].rsqrt()
        covariance = moments[:, :-1, :-1] - mean[:, :, None] * mean[:, None]
        relative = (covariance * scale[:, :, None] * scale[:, None]).nan_to_num(0, 0, 0)
        factor, failure = torch.linalg.cholesky_ex(relative[:, None] * patterns[:_BIAS])
        regular = (failure == 0) & (factor.diagonal(0, 2, 3).square() > _MIN_PIVOT).all(2)
        finite = statistics.linear.isfinite().all(2).all(1, keepdim=True)
        regular = torch.cat([regular & finite, finite], dim=1)

        needed = self.frames_per_parameter * (patterns[:_IDENTITY].sum(2).amax(1) + 1)
        allowed = torch.arange(_IDENTITY, device=needed.device) >= FORMS.index(self.form)
        affordable = allowed & (statistics.counts[:, None] >= needed)
        forms = (~(affordable & regular)).cumprod(1).sum(1)
        return forms, forms > (~affordable).cumprod(1).sum(1)


def _biases(statistics: CmllrStatistics, forms: Tensor) -> Tensor:
    """(S, D, 1): the best b when A is the identity, and zero for speakers of any other form."""
    wanted = (forms == _BIAS)[:, None]
    last_rows = statistics.quadratic[:, :, -1]
    residual = statistics.linear[..., -1] - last_rows.diagonal(0, 1, 2)
    return (residual.where(wanted, 0) / last_rows[..., -1].where(wanted, 1))[..., None]


def transform_features(features: Tensor, transforms: Tensor) -> Tensor:
    """A x + b for features (S, T, D) and transforms [A b] (S, D, D + 1)."""
    if features.ndim != 3 or transforms.shape[:2] != features.shape[::2]:
        speakers, size = transforms.shape[:2]
        raise AdaptError(
            f"these transforms take features of shape ({speakers}, T, {size}), "
            f"not {tuple(features.shape)}"
        )
    transforms = transforms.to(features.dtype)
    return torch.baddbmm(transforms[:, None, :, -1], features, transforms[..., :-1].mT)


def transform_frames(frames: Tensor, transforms: Tensor, speakers: Tensor) -> Tensor:
    """A x + b for frames (T, D) whose `speakers` (T,) index transforms (S, D, D + 1)."""
    tiling = Tiling.of(speakers, len(transforms))
    return tiling.untile(transform_features(tiling.tile(frames), transforms[tiling.groups]))
