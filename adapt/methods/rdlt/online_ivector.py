"""iVectors as Kaldi's online extractors give them to chain models: from the frames so far."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_non_negative, require_positive, require_share
from adapt.features.context import neighbours
from adapt.features.layout import check_padded
from adapt.gmm import BackgroundModel
from adapt.kernels.core.packing import moments

_PERIODS_AT_ONCE = 100
_VARIANCE_FLOOR = 1e-20


@dataclass(frozen=True)
class OnlineSettings:
    """The names and the defaults are those of Kaldi's `ivector-extract-online2`."""

    left_context: int = 4
    right_context: int = 4
    cmn_window: int = 600
    speaker_frames: int = 600
    global_frames: int = 200
    norm_means: bool = True
    norm_vars: bool = False
    online_cmvn_iextractor: bool = False  # whether the statistics are of normalised frames too
    ivector_period: int = 10
    num_gselect: int = 5
    min_post: float = 0.025
    posterior_scale: float = 0.1
    max_count: float = 0.0
    max_remembered_frames: float = 1000.0

    def __post_init__(self) -> None:
        require_positive(cmn_window=self.cmn_window, ivector_period=self.ivector_period)
        require_positive(num_gselect=self.num_gselect, posterior_scale=self.posterior_scale)
        require_non_negative(speaker_frames=self.speaker_frames, global_frames=self.global_frames)
        require_non_negative(
            max_count=self.max_count, max_remembered_frames=self.max_remembered_frames
        )
        require_share(min_post=self.min_post)


@dataclass(frozen=True)
class _Memory:
    """What a speaker's earlier utterances leave."""

    moments: Tensor  # (2D + 1,): the sums of [x, x^2, 1]
    counts: Tensor  # (G,)
    linear: Tensor  # (size,)


class OnlineIVectorExtractor(nn.Module):
    """From MFCCs that are not normalised, to an iVector for every `ivector_period` frames.

    Frames are spliced and go through the `projection` (E, spliced + 0 or 1). The `background`
    model shares them out after a running mean is taken from them, which starts from `moments`,
    the training data's sums of [x, x^2, 1]. With the pruned and scaled shares g summed so far,

        i = (c I + sum_k n_k T_k' P_k T_k)^-1 sum_k T_k' P_k sum_t g_tk (x_t - m_k),

    for `means` m (G, E), `precisions` P (G, E, E) and `loadings` T (G, E, size). c is 1 until the
    count passes `max_count`, and then grows with it.
    """

    projection: Tensor
    moments: Tensor
    weighted: Tensor  # (G, E, size): P T
    centres: Tensor  # (G, size): T' P m
    squares: Tensor  # (G, size * size): T' P T

    def __init__(
        self,
        settings: OnlineSettings,
        projection: Tensor,
        moments: Tensor,
        background: BackgroundModel,
        means: Tensor,
        precisions: Tensor,
        loadings: Tensor,
    ) -> None:
        super().__init__()
        self.settings, self.background = settings, background
        weighted = precisions.double() @ loadings.double()
        self.register_buffer("projection", projection.double())
        self.register_buffer("moments", moments.double())
        self.register_buffer("weighted", weighted)
        self.register_buffer("centres", (means.double()[:, None] @ weighted)[:, 0])
        self.register_buffer("squares", (loadings.double().mT @ weighted).flatten(1))

    def forward(self, features: Tensor, lengths: Tensor, speakers: Tensor | None = None) -> Tensor:
        """Padded MFCCs (B, T, D) to vectors (B, ceil(T / period), size), zero on padding.

        Vector n has heard the frames up to n * period. An utterance goes on from the one before it
        in the batch that has the same integer in `speakers` (B,).
        """
        check_padded(features, lengths, len(self.moments) // 2)
        if speakers is not None and speakers.shape != lengths.shape:
            raise AdaptError(f"speakers must hold an integer for each of {len(lengths)} utterances")
        names = range(len(features)) if speakers is None else speakers.tolist()
        (gaussians, size), period = self.centres.shape, self.settings.ivector_period
        nothing = _Memory(*map(self.moments.new_zeros, (len(self.moments), gaussians, size)))
        found = features.new_zeros(len(features), -(-features.shape[1] // period), size)
        memories: dict[int, _Memory] = {}
        for row, (name, length) in enumerate(zip(names, lengths.tolist(), strict=True)):
            if length:
                frames = features[row, :length].double()
                vectors, memories[name] = self._follow(frames, memories.get(name, nothing))
                found[row, : len(vectors)] = vectors
        return found

    def _follow(self, frames: Tensor, memory: _Memory) -> tuple[Tensor, _Memory]:
        """Frames after the last vector are not remembered for the next, as in Kaldi."""
        settings, period = self.settings, self.settings.ivector_period
        normalised = self._projected(self._normalised(frames, memory.moments))
        plain = normalised if settings.online_cmvn_iextractor else self._projected(frames)
        periods = (torch.arange(len(frames), device=frames.device) + period - 1) // period
        vectors, count = [], (len(frames) - 1) // period + 1
        for first in range(0, count, _PERIODS_AT_ONCE):
            stop = min(count, first + _PERIODS_AT_ONCE)
            span = slice(max(0, (first - 1) * period + 1), (stop - 1) * period + 1)
            counts, linear = self._sums(
                normalised[span], plain[span], periods[span] - first, stop - first
            )
            counts, linear = memory.counts + counts.cumsum(0), memory.linear + linear.cumsum(0)
            vectors.append(self._estimate(counts, linear))
            memory = replace(memory, counts=counts[-1], linear=linear[-1])
        sums = memory.moments + moments(frames).sum(0)
        kept = (
            settings.max_remembered_frames * settings.posterior_scale / memory.counts.sum()
        ).clamp(max=1)
        sums = sums * (settings.max_remembered_frames / sums[-1]).clamp(max=1)
        return torch.cat(vectors), _Memory(sums, kept * memory.counts, kept * memory.linear)

    def _normalised(self, frames: Tensor, speaker: Tensor) -> Tensor:
        """Over a window that ends at each frame, filled up from the speaker and then from all."""
        settings, running = self.settings, moments(frames).cumsum(0)
        sums = running - nn.functional.pad(running, (0, 0, settings.cmn_window, 0))[: len(frames)]
        of_speaker = (
            (settings.cmn_window - sums[:, -1:])
            .clamp(max=settings.speaker_frames)
            .minimum(speaker[-1])
        )
        sums = sums + of_speaker * speaker / speaker[-1].clamp(min=1e-30)
        of_all = (settings.cmn_window - sums[:, -1:]).clamp(0, settings.global_frames)
        sums = sums + of_all * self.moments / self.moments[-1]
        mean, square = (sums[:, :-1] / sums[:, -1:]).chunk(2, dim=1)
        scale = (
            (square - mean.square()).clamp(min=_VARIANCE_FLOOR).rsqrt() if settings.norm_vars else 1
        )
        return (frames - mean) * scale if settings.norm_means else frames

    def _projected(self, frames: Tensor) -> Tensor:
        settings, length = self.settings, torch.tensor([len(frames)])
        spliced = neighbours(frames, length, settings.left_context, settings.right_context).flatten(
            1
        )
        matrix, offset = self.projection.tensor_split([spliced.shape[1]], dim=1)
        return spliced @ matrix.T + offset.sum(1)

    def _sums(
        self, normalised: Tensor, plain: Tensor, periods: Tensor, count: int
    ) -> tuple[Tensor, Tensor]:
        """For each of `count` periods: n (G,), and sum_k T_k' P_k sum_t g_tk (x_t - m_k)."""
        settings, gaussians = self.settings, len(self.centres)
        best = self.background.posteriors(normalised.float(), settings.num_gselect)
        shares, leading = best.weights.double(), best.weights.amax(1, keepdim=True)
        # Kaldi prunes twice: against the best share, and then against the sum of the others.
        shares = shares * (shares > settings.min_post * leading)
        shares = shares * (
            (shares >= settings.min_post * shares.sum(1, keepdim=True)) | (shares == leading)
        )
        shares = settings.posterior_scale * shares / shares.sum(1, keepdim=True)
        rows = (periods[:, None] * gaussians + best.gaussians).flatten()
        extended = nn.functional.pad(plain, (0, 1), value=1)
        sums = extended.new_zeros(count * gaussians, extended.shape[1])
        sums = sums.index_add(0, rows, (shares[..., None] * extended[:, None]).flatten(0, 1))
        sums = sums.unflatten(0, (count, gaussians))
        counts = sums[..., -1]
        return counts, sums[..., :-1].flatten(1) @ self.weighted.flatten(
            0, 1
        ) - counts @ self.centres

    def _estimate(self, counts: Tensor, linear: Tensor) -> Tensor:
        size, most = linear.shape[1], self.settings.max_count or torch.inf
        prior = (counts.sum(1) / most).clamp(min=1)[:, None].expand(-1, size).diag_embed()
        factors = torch.linalg.cholesky_ex(prior + (counts @ self.squares).view(-1, size, size)).L
        return torch.cholesky_solve(linear[..., None], factors)[..., 0]
