"""iVectors: a segment's GMM means are m + T i, with i standard normal.

Dehak et al., "Front-end factor analysis for speaker verification", 2011; equation 1 of Karafiát et
al., "iVector-based discriminative adaptation for automatic speech recognition".
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self, get_args

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from adapt.errors import require_choice, require_positive, require_share
from adapt.features.layout import check_padded, speaker_rows, valid_frames
from adapt.gmm import BackgroundModel, DiagonalGaussians, FullGaussians
from adapt.gmm.semi_tied import fit_semi_tied
from adapt.kernels.core.packing import extend
from adapt.kernels.core.triangles import from_triangle, to_triangle
from adapt.kernels.mixtures.background import CHUNK_FRAMES
from adapt.kernels.solvers.positive_systems import gaussian_moments, solve
from adapt.kernels.statistics.sums import scatter_sum
from adapt.lazy import Lazy
from adapt.learnt import Learnt, unfitted
from adapt.methods.core.runner import IN_TURN, Runner
from adapt.methods.core.speech import Segments, sample_frames
from adapt.records import Statistics, total

Covariance = Literal["diagonal", "semi_tied", "full"]
_FRAMES_A_GAUSSIAN = 300  # for training the UBM
_LEAST_OCCUPANCY = 1e-2  # for a Gaussian without frames
_CHUNK_ELEMENTS = 1 << 23


@dataclass(frozen=True)
class IVectorStatistics(Statistics):
    counts: Tensor  # (S, G)
    residuals: Tensor  # (S, G, D): sum_t gamma (x_t - m)


@dataclass(frozen=True)
class _Moments(Statistics):
    """The E step for T. Symmetric matrices are kept as their lower triangles."""

    occupancy: Tensor  # (G, triangle): sum_s n_sg E[i i^T]
    cross: Tensor  # (G, D, size): sum_s f_sg E[i]^T
    spread: Tensor  # (triangle,): sum_s E[i i^T]
    count: Tensor  # (1,)


class IVectorExtractor(Learnt):
    """Sums up a speaker in a short vector i, for which their means are m + T i (Dehak et al.).

    Vectors of `size` numbers, over a UBM of `gaussians`. A frame keeps its `top` posteriors.

    A frame counts `frame_weight` times, as frames are not independent, and a segment with more
    than `max_frames` is scaled down to that many. Silence counts `silence_weight` times as much
    as speech; the UBM tells them apart, if it was told in training.

    Examples:
        >>> import torch
        >>> from adapt.methods import Segments
        >>> extractor = IVectorExtractor(size=2, gaussians=4)
        >>> extractor.fit([Segments(torch.randn(800, 3), torch.arange(800) // 100, 8)])
        >>> tuple(extractor(torch.randn(5, 60, 3), torch.full((5,), 60)).shape)
        (5, 2)
    """

    ubm_weights: Tensor  # (G,)
    ubm_means: Tensor  # (G, D)
    ubm_spreads: Tensor  # variances (G, D), or covariances (G, D, D)
    speech_shares: Tensor  # (G,)
    means: Tensor  # (G, D): m
    whitening: Tensor  # (G, D, D): W, with W^T W the precision

    def __init__(
        self,
        size: int = 100,
        gaussians: int = 256,
        *,
        covariance: Covariance = "diagonal",
        iterations: int = 5,
        top: int = 8,
        frame_weight: float = 1.0,
        max_frames: float | None = None,
        silence_weight: float = 1.0,
    ) -> None:
        super().__init__()
        require_positive(size=size, gaussians=gaussians, iterations=iterations, top=top)
        require_positive(
            frame_weight=frame_weight, max_frames=1 if max_frames is None else max_frames
        )
        require_share(silence_weight=silence_weight)
        require_choice("covariance", covariance, get_args(Covariance))
        self.size, self.gaussians, self.covariance = size, gaussians, covariance
        self.iterations, self.top, self.frame_weight = iterations, top, frame_weight
        self.max_frames, self.silence_weight = max_frames, silence_weight
        self._reserve(
            "ubm_weights", "ubm_means", "ubm_spreads", "speech_shares", "means", "whitening"
        )
        self.loadings = unfitted()  # (G, D, size): W T

    @classmethod
    def of(cls, ubm: BackgroundModel, means: Tensor, precisions: Tensor, matrix: Tensor) -> Self:
        """From a UBM, which is not pruned, m (G, D), precisions (G, D, D) and T (G, D, size)."""
        extractor = cls(matrix.shape[2], len(matrix), top=len(matrix))
        extractor._keep(ubm, means, precisions)
        extractor.loadings = nn.Parameter(extractor.whitening @ matrix.float())
        return extractor

    def forward(
        self,
        features: Tensor,
        lengths: Tensor,
        speakers: Tensor | None = None,
        weights: Tensor | None = None,
    ) -> Tensor:
        """(B, size), of padded features (B, T, D) whose frames count `weights` (B, T) times.

        Utterances with the same integer in `speakers` (B,) are pooled, and get the same vector.
        """
        check_padded(features, lengths)
        valid = valid_frames(features, lengths)
        rows = torch.arange(len(features), device=features.device)
        if speakers is not None:
            rows = speaker_rows(speakers).to(rows)
        weights = valid.to(features) if weights is None else weights * valid
        frames = features.where(valid[..., None], 0).flatten(0, 1)
        segments = Segments(
            frames, rows.repeat_interleave(valid.shape[1]), len(rows), weights.flatten()
        )
        return self.estimate(self.accumulate(segments))[rows].to(features)

    def accumulate(
        self, segments: Segments, posteriors: tuple[Tensor, Tensor] | None = None
    ) -> IVectorStatistics:
        """`posteriors` replace those of the UBM: each frame's Gaussians and shares, both (T, K)."""
        if self.means.numel() == 0:
            self._require_fit()
        frames, size = segments.frames, len(self.means)
        gaussians, shares = posteriors or self._posteriors(frames)
        if self.silence_weight != 1:
            speech = (shares * self.speech_shares[gaussians]).sum(1, keepdim=True)
            shares = shares * (speech + self.silence_weight * (1 - speech))
        if segments.weights is not None:
            shares = shares * segments.weights[:, None].to(shares)
        rows = segments.owners[:, None] * size + gaussians
        totals = scatter_sum(extend(frames), rows, shares, segments.count * size)
        sums, counts = totals.unflatten(0, (-1, size)).tensor_split([-1], dim=2)
        return IVectorStatistics(
            counts[..., 0], sums.addcmul(counts, self.means.double(), value=-1)
        )

    def estimate(self, statistics: IVectorStatistics) -> Tensor:
        """The MAP vectors (S, size): (I + sum_g n_g T_g^T P_g T_g)^-1 sum_g T_g^T P_g f_g."""
        return next(self.estimate_each([statistics]))

    def estimate_each(self, batches: Iterable[IVectorStatistics]) -> Iterator[Tensor]:
        """Likewise for many batches, which share the work that depends only on T."""
        self._require_fit()
        squares = self._squares()
        systems = (self._systems(self._scaled(statistics), squares) for statistics in batches)
        return (solve(precisions, 1, linear[:, None])[:, 0] for precisions, linear in systems)

    @torch.no_grad()
    def fit(
        self,
        batches: Sequence[Segments],
        speech: Sequence[Tensor] | None = None,
        run: Runner = IN_TURN,
    ) -> None:
        """Train the UBM, and then T by EM. `speech` marks each batch's frames of speech."""
        most = _FRAMES_A_GAUSSIAN * self.gaussians
        frames = sample_frames(Lazy(lambda batch: batch.frames, batches), most)
        if self.covariance == "semi_tied":
            ubm = fit_semi_tied(frames, self.gaussians)[0]
        else:
            ubm = BackgroundModel.fit(frames, self.gaussians, covariance=self.covariance)
        self._keep(ubm, ubm.gaussians.means, ubm.gaussians.full().covariances.double().inverse())
        if speech is not None:
            marks = extend(sample_frames(speech, most).float()[:, None])
            spoken, seen = scatter_sum(marks, *self._posteriors(frames), self.gaussians).T
            self.speech_shares = (spoken / seen.clamp(min=1e-10)).float()
        noise = torch.randn(
            *self.means.shape, self.size, generator=torch.Generator().manual_seed(0)
        )
        self.loadings = nn.Parameter(0.1 * noise / self.size**0.5)
        scaled = run.keep(lambda batch: self._scaled(self.accumulate(batch)), batches)
        for _ in range(self.iterations):
            self._update(scaled, run)

    def update(self, statistics: Sequence[IVectorStatistics]) -> None:
        """One EM step on T, with minimum divergence."""
        self._update(Lazy(self._scaled, statistics), IN_TURN)

    @torch.no_grad()
    def _update(self, scaled: Sequence[IVectorStatistics], run: Runner) -> None:
        size, squares = self.size, self._squares()
        chunk = max(1, _CHUNK_ELEMENTS // size**2)

        def expect(part: IVectorStatistics) -> _Moments:
            on_device = squares.to(part.counts)
            spans = (slice(start, start + chunk) for start in range(0, len(part.counts), chunk))
            return total(self._moments(part[span], on_device) for span in spans)

        sums = run.sum(expect, scaled)
        # Rescaling gives the vectors the unit covariance that their prior assumes.
        colouring = torch.linalg.cholesky(from_triangle(sums.spread / sums.count))
        parts = (x.split(chunk) for x in (self.loadings, sums.occupancy, sums.cross))
        for loadings, occupancy, cross in zip(*parts, strict=True):
            loadings.copy_(solve(occupancy, _LEAST_OCCUPANCY, cross) @ colouring.double())

    def _moments(self, scaled: IVectorStatistics, squares: Tensor) -> _Moments:
        precisions, linear = self._systems(scaled, squares)
        vectors, moments = gaussian_moments(precisions, 1, linear)
        cross = (scaled.residuals.flatten(1).T @ vectors.float()).view_as(self.loadings)
        count = moments.new_full((1,), len(moments))
        return _Moments(scaled.counts.T @ moments, cross, moments.sum(0), count)

    def _keep(self, ubm: BackgroundModel, means: Tensor, precisions: Tensor) -> None:
        pool = ubm.gaussians
        self.ubm_weights, self.ubm_means = ubm.weights, pool.means
        self.ubm_spreads = (
            pool.variances if isinstance(pool, DiagonalGaussians) else pool.covariances
        )
        self.speech_shares, self.means = torch.ones_like(ubm.weights), means.float()
        self.whitening = torch.linalg.cholesky(precisions).mT.float()

    def _posteriors(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        kind = DiagonalGaussians if self.ubm_spreads.ndim == 2 else FullGaussians
        ubm = BackgroundModel(kind(self.ubm_means, self.ubm_spreads), self.ubm_weights)
        parts = [ubm.posteriors(part, self.top) for part in frames.split(CHUNK_FRAMES)]
        return torch.cat([p.gaussians for p in parts]), torch.cat([p.weights for p in parts])

    def _scaled(self, statistics: IVectorStatistics) -> IVectorStatistics:
        """Counts and whitened residuals, weighted and capped, in the precision of T."""
        counts, residuals = statistics.counts.to(self.means), statistics.residuals.to(self.means)
        scale = self.frame_weight * torch.ones_like(counts[:, :1])
        if self.max_frames is not None:
            scale = scale * self.max_frames / counts.sum(1, keepdim=True).clamp(min=self.max_frames)
        whitened = einsum(self.whitening, residuals, "g i j, s g j -> s g i").flatten(1)
        return IVectorStatistics(counts * scale, whitened.mul_(scale).view_as(residuals))

    def _squares(self) -> Tensor:
        """The lower triangle of each T_g^T P_g T_g."""
        parts = self.loadings.split(max(1, _CHUNK_ELEMENTS // self.loadings.shape[2] ** 2))
        return torch.cat([to_triangle(part.mT @ part) for part in parts])

    def _systems(self, scaled: IVectorStatistics, squares: Tensor) -> tuple[Tensor, Tensor]:
        """The two sums of `estimate`, the first as a triangle."""
        linear = scaled.residuals.flatten(1) @ rearrange(self.loadings, "g d r -> (g d) r")
        return scaled.counts @ squares, linear
