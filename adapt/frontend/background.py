"""The speaker-adaptively trained model of two states, pause and speech, that CMLLR aims at."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from adapt.frontend.sampling import PAUSE, SPEECH
from adapt.gmm import BackgroundModel, DiagonalGaussians, Mixtures
from adapt.gmm.clustering import cluster_gaussians, merge_clusters
from adapt.gmm.updates import reestimate
from adapt.hmm import AcousticModel
from adapt.methods import AlignedSpeech, Cmllr, CmllrStatistics, TrainingSpeech
from adapt.methods.affine.affine_adapter import transform_frames
from adapt.methods.affine.retraining import VARIANCE_SMOOTHING
from adapt.methods.core.speech import sample_frames
from adapt.records import total

SILENT = torch.tensor([True, False])  # by state
PAUSE_SHARE = 8  # One Gaussian in so many is of pauses.
_FRAMES_A_GAUSSIAN = 50, 250  # at least, and for the first estimate at most
_ROUNDS, _SWEEPS = 4, 10


def two_states(pause: BackgroundModel, speech: BackgroundModel) -> Mixtures:
    pools = pause.gaussians, speech.gaussians
    means, variances = (torch.cat([p.get_buffer(n) for p in pools]) for n in ("means", "variances"))
    widths = torch.tensor(list(map(len, pools)))
    weights = torch.cat([pause.weights, speech.weights])
    return Mixtures.private(DiagonalGaussians(means, variances), widths, weights)


def _first_estimate(batches: Sequence[AlignedSpeech], state: int, size: int) -> BackgroundModel:
    """Of one state, from a sample. Little audio gets fewer Gaussians."""
    frames, (least, most) = [b.frames[b.states == state] for b in batches], _FRAMES_A_GAUSSIAN
    size = max(1, min(size, sum(map(len, frames)) // least))
    return BackgroundModel.fit(sample_frames(frames, most * size), size, iterations=3)


def train_background(
    batches: Sequence[AlignedSpeech], gaussians: int
) -> tuple[AcousticModel, Tensor]:
    """The model, and each state's share of the frames."""
    counts = torch.stack([batch.states.bincount(minlength=2) for batch in batches]).sum(0)
    sizes = {PAUSE: gaussians // PAUSE_SHARE, SPEECH: gaussians - gaussians // PAUSE_SHARE}
    # Not grown by rounds: against a few Gaussians, each speaker's transform turns its own way.
    canonical = two_states(
        *(_first_estimate(batches, *label_and_size) for label_and_size in sizes.items())
    )
    normalised = list(batches)
    for _ in range(_ROUNDS):
        normalised = [
            _normalise(canonical, *pair) for pair in zip(batches, normalised, strict=True)
        ]
        canonical = _update(canonical, normalised, normalised)
    # Posteriors from normalised frames keep the twin's Gaussians in step.
    twin = _update(canonical, normalised, batches)
    return AcousticModel(twin, SILENT, canonical), counts / counts.sum()


def speech_alone(
    model: AcousticModel, speech: TrainingSpeech
) -> tuple[AcousticModel, TrainingSpeech]:
    """Without the state of pauses, which a method would count in its expected statistics."""

    def alone(mixtures: Mixtures) -> Mixtures:
        of_speech, pool = mixtures.owners == SPEECH, mixtures.gaussians
        kept = DiagonalGaussians(pool.means[of_speech], pool.variances[of_speech])
        return Mixtures.private(kept, of_speech.sum()[None], mixtures.weights[of_speech])

    batches = [replace(batch, states=batch.states * 0) for batch in speech.batches]
    twins = alone(model.mixtures), alone(model.normalised().mixtures)
    return AcousticModel(twins[0], SILENT[SPEECH, None], twins[1]), speech.with_batches(batches)


def condense(
    plain: AcousticModel, target: AcousticModel, state_frames: Tensor, gaussians: int
) -> tuple[AcousticModel, Tensor]:
    """As `train_background`, but by merging the Gaussians of a recogniser and of its twin."""
    pauses, merged = gaussians // PAUSE_SHARE, []
    for kept, size in ((plain.silent, pauses), (~plain.silent, gaussians - pauses)):
        counts = target.mixtures.occupancy(state_frames * kept)
        is_used, pools = counts > 0, (model.mixtures.gaussians for model in (plain, target))
        twins = [DiagonalGaussians(pool.means[is_used], pool.variances[is_used]) for pool in pools]
        clusters = cluster_gaussians(twins[1], counts[is_used], min(size, int(is_used.sum())))
        merged.append([merge_clusters(pool, counts[is_used], clusters) for pool in twins])
    twin, canonical = (two_states(*pair) for pair in zip(*merged, strict=True))
    shares = torch.stack([state_frames[plain.silent].sum(), state_frames[~plain.silent].sum()])
    return AcousticModel(twin, SILENT, canonical), shares / shares.sum()


def _normalise(model: Mixtures, plain: AlignedSpeech, guide: AlignedSpeech) -> AlignedSpeech:
    spoken = plain.states == SPEECH
    found, speakers = guide[spoken].posteriors(model), (plain.speakers[spoken], plain.speaker_count)
    sums = CmllrStatistics.of(model.gaussians, plain.frames[spoken], found, *speakers)
    transforms = Cmllr(sweeps=_SWEEPS).estimate(sums).transforms
    return replace(plain, frames=transform_frames(plain.frames, transforms, plain.speakers))


def _update(
    model: Mixtures, guides: Sequence[AlignedSpeech], batches: Sequence[AlignedSpeech]
) -> Mixtures:
    pairs = zip(guides, batches, strict=True)
    sums = total(model.accumulate(batch.frames, guide.posteriors(model)) for guide, batch in pairs)
    return reestimate(model, sums, VARIANCE_SMOOTHING)
