"""RDLT as a method: transforms of the features, an iVector or both, and the model behind them.

Karafiát, Burget, Matějka, Glembek and Černocký, "iVector-based discriminative adaptation for
automatic speech recognition".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import torch
from einops import einsum
from torch import Tensor

from adapt.errors import AdaptError, require_non_negative, require_positive
from adapt.features import Cmvn, Deltas
from adapt.features.spectral import cosine_basis
from adapt.gmm.clustering import merge_gaussians
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.kernels.core.packing import extend
from adapt.kernels.statistics.sums import scatter_sum
from adapt.lazy import Joined, Lazy
from adapt.methods.affine.affine_adapter import mixed_precisions, transform_frames
from adapt.methods.affine.cmllr import Cmllr, CmllrState
from adapt.methods.affine.retraining import StoredMixtures
from adapt.methods.core.interfaces import Adapter, Reads, SpeakerState
from adapt.methods.core.sequence_settings import Inputs, SequenceSettings
from adapt.methods.core.speech import AlignedSpeech, Segments, TrainingSpeech, Utterances
from adapt.methods.rdlt.ivector import IVectorExtractor
from adapt.methods.rdlt.region_transforms import RegionTransforms

_OWN_CEPSTRA, OWN_WINDOW = 20, 300  # Section VI-C.
_UTTERANCES_AN_IVECTOR = 4  # in training, where whole speakers would be too few and too clean
_WARM_START_FRAMES = 300.0  # of a prior that the iVector changes nothing


def own_features(spectra: Tensor, lengths: Tensor) -> Tensor:
    """The extractor's features in the paper, from padded or packed log mel spectra."""
    cepstra = spectra @ cosine_basis(spectra.shape[-1]).to(spectra)
    cepstra = torch.nn.functional.pad(cepstra, (0, _OWN_CEPSTRA - cepstra.shape[-1]))
    normalised = Cmvn("sliding", variance=True, window=OWN_WINDOW)(cepstra, lengths)
    return Deltas().to(spectra.device)(normalised, lengths)


def _with_silence(speech: AlignedSpeech, silent: Tensor) -> Tensor:
    """(T,): the weights, with 1 on silence, which the extractor weighs itself, as in training.

    Once a speaker's speech has no weight, their enrolment is over, and later silence keeps its own.
    """
    is_silence, count = silent[speech.states], len(speech.states)
    places = torch.arange(count, device=speech.states.device)
    unused = places.masked_fill(is_silence | (speech.weights > 0), count)
    ends = places.new_full((speech.speaker_count,), count)
    ends = ends.scatter_reduce(0, speech.speakers, unused, "amin")
    return speech.weights.masked_fill(is_silence & (places < ends[speech.speakers]), 1)


@dataclass(frozen=True)
class RdltState(SpeakerState):
    ivectors: Tensor | None  # (S, size)
    cmllr: CmllrState | None

    def fallbacks(self) -> list[str | None]:
        return super().fallbacks() if self.cmllr is None else self.cmllr.fallbacks()


class Rdlt(Adapter[RdltState]):
    """Region-dependent linear transforms of the features, perhaps by an iVector (Karafiát et al.).

    `RegionTransforms` with `regions` regions and `groups` context groups.

    With an extractor in `ivectors`, they also see the speaker's iVector. It is made from the
    recogniser's features or, with `own_features`, from cepstra under a sliding normalisation.
    With `cmllr`, CMLLR comes first; without, enrolment needs no transcript and no decoding.
    `warm_start` sets the iVector's matrices by least squares before `training` begins, unless CMLLR
    has already taken that gain.

    A few hours of speech would overfit the paper's thousand regions, so there are tens. They also
    have too few speakers, so a training iVector pools a few utterances, and warps add speakers.
    """

    def __init__(
        self,
        regions: int = 32,
        *,
        groups: int = 7,
        ivectors: IVectorExtractor | None = None,
        own_features: bool = False,
        cmllr: bool = False,
        warm_start: bool = True,
        training: SequenceSettings | None = None,
    ) -> None:
        super().__init__()
        require_positive(regions=regions)
        require_non_negative(groups=groups)
        self.regions, self.warm_start = regions, warm_start and not cmllr
        self.sequence_settings = training or SequenceSettings()
        self.transforms = RegionTransforms(groups, ivectors=ivectors is not None)
        self.extractor, self.cmllr = ivectors, Cmllr() if cmllr else None
        self.mixtures, self.own_width = StoredMixtures(), 3 * _OWN_CEPSTRA * own_features
        self.reads = Reads.CONTEXT | Reads.LATTICES | (Reads.STATES if cmllr else Reads.NOTHING)
        if own_features:
            self.reads |= Reads.UTTERANCES | Reads.SPECTRA

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        mixtures, plain = self._beneath(model).mixtures, speech.whole()
        frames = speech.run.sum(
            lambda batch: batch.aligned().states.bincount(minlength=len(model.silent)), plain
        )
        # Silence has much of the audio, but little need of regions.
        counts = mixtures.occupancy(frames * torch.where(model.silent, 0.1, 1))
        regions = merge_gaussians(mixtures.gaussians, counts, self.regions)
        # CMLLR would undo a warp, since that is linear too.
        warps = [1.0] if self.cmllr else list(dict.fromkeys([1.0, *speech.warps]))
        speeches = [plain, *map(speech.whole, warps[1:])]
        if self.extractor is not None:
            self._fit_extractor(self.extractor, model, speeches, speech)
        size = self.extractor.size if self.extractor else 0
        self.transforms.start(regions, mixtures.gaussians.variances.mean(0).sqrt(), size)
        self.mixtures.keep(mixtures)
        versions = [
            speech.run.keep(lambda batch: self.inputs(model, batch, _UTTERANCES_AN_IVECTOR), split)
            for split in speeches
        ]
        if self.extractor is not None and self.warm_start:
            self._start_by_least_squares(model, Joined(lambda: versions), speech)
        if speech.train_sequences is None:
            raise AdaptError(
                "RDLT is trained on lattices, which only the recipe of `train.py` makes"
            )
        self.mixtures.keep(
            speech.train_sequences(
                self.transforms,
                mixtures,
                versions,
                lambda batch: self.inputs(model, batch),
                self.sequence_settings,
            )
        )

    def prepare(self, utterances: Utterances) -> Utterances:
        """The extractor's own features, if it has any, become the last columns of the frames."""
        if not self.own_width:
            return utterances
        extra = own_features(utterances.require_spectra(), utterances.lengths)
        return replace(utterances, frames=torch.cat([utterances.frames, extra], dim=1))

    def prepared_width(self, width: int) -> int:
        return width + self.own_width

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> RdltState:
        self._require_fit()
        (frames, ivector_frames), counts = self._columns(speech.frames), speech.counts
        plain = replace(speech, frames=frames)
        cmllr = self.cmllr.enroll(model, plain) if self.cmllr else None
        weights = _with_silence(speech, model.silent) if self.cmllr else speech.weights
        ivectors = self._ivectors(Segments(ivector_frames, speech.speakers, len(counts), weights))
        return RdltState(
            counts, cmllr.gains if cmllr else torch.zeros_like(counts), ivectors, cmllr
        )

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: RdltState
    ) -> tuple[AcousticModel, Tensor]:
        """Frames (T, D) of one utterance. A speaker too brief for a rich CMLLR gets that alone."""
        frames = self._columns(frames)[0]
        if self.cmllr and state.cmllr:
            beneath, frames = self.cmllr.adapt(model, frames, state.cmllr)
            if state.cmllr.simple:
                return beneath, frames
        frames = self.transforms(frames, torch.tensor([len(frames)]), state.ivectors)
        return AcousticModel(self.mixtures(model.mixtures), model.silent), frames

    def streams(
        self, model: AcousticModel, speech: Utterances, state: RdltState
    ) -> list[SpeakerStream]:
        frames, owners = self._columns(speech.frames)[0], speech.frame_speakers
        simple, beneath = torch.zeros_like(owners, dtype=torch.bool), []
        if self.cmllr and state.cmllr:
            frames = self.cmllr.adapt_frames(frames, owners, state.cmllr)
            simple = state.cmllr.simple[owners]
            beneath = [SpeakerStream.plain(model.mixtures, frames).times(simple)]
        ivectors = None if state.ivectors is None else state.ivectors[speech.speakers]
        frames = self.transforms(frames, speech.lengths, ivectors)
        return [SpeakerStream.plain(self.mixtures(model.mixtures), frames).times(~simple), *beneath]

    def inputs(
        self, model: AcousticModel, batch: Utterances, together: int | None = None
    ) -> Inputs:
        """For the transforms. An iVector pools a speaker, or `together` of their utterances."""
        frames, ivector_frames = self._columns(self.prepare(batch).frames)
        owners, lengths = batch.speakers, batch.lengths
        if self.cmllr:
            spoken = replace(batch, frames=frames).aligned(model.silent)
            transforms = self.cmllr.enroll_for_target(model, spoken).transforms
            frames = transform_frames(frames, transforms, owners.repeat_interleave(lengths))
        if together is not None:
            every = torch.arange(len(owners), device=owners.device)
            owners = every - (every - torch.searchsorted(owners, owners)) % together
        owners = owners.unique(return_inverse=True)[1]
        ivectors = self._ivectors(
            Segments(ivector_frames, owners.repeat_interleave(lengths), int(owners.max()) + 1)
        )
        assert batch.states is not None
        return Inputs(frames, lengths, batch.states, None if ivectors is None else ivectors[owners])

    def _beneath(self, model: AcousticModel) -> AcousticModel:
        return model.normalised() if self.cmllr else model

    def _columns(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Those for the recogniser, and those for the extractor."""
        width = frames.shape[1] - self.own_width
        return frames[:, :width], frames[:, width:] if self.own_width else frames

    def _ivectors(self, segments: Segments) -> Tensor | None:
        if self.extractor is None:
            return None
        return self.extractor.estimate(self.extractor.accumulate(segments)).float()

    def _fit_extractor(
        self,
        extractor: IVectorExtractor,
        model: AcousticModel,
        speeches: Sequence[Sequence[Utterances]],
        speech: TrainingSpeech,
    ) -> None:
        """On single utterances, each batch at one of the warps."""

        def step(batch: Utterances) -> tuple[Segments, Tensor]:
            frames, lengths = self._columns(self.prepare(batch).frames)[1], batch.lengths
            segments = Segments(frames, torch.repeat_interleave(lengths), len(lengths))
            return segments, ~model.silent[batch.states]

        mixed = Lazy(lambda n: speeches[n % len(speeches)][n], range(len(speeches[0])))
        found = speech.run.keep(step, mixed)
        extractor.fit(Lazy(itemgetter(0), found), Lazy(itemgetter(1), found), speech.run)

    def _start_by_least_squares(
        self, model: AcousticModel, batches: Sequence[Inputs], speech: TrainingSpeech
    ) -> None:
        """In each region, regress what frames lack of their state's means on the iVector."""
        transforms = self.transforms
        assert transforms.ivector_matrices is not None

        def step(batch: Inputs) -> Tensor:
            mixtures, known = self._beneath(model).mixtures, batch.states >= 0
            frames, owners = batch.frames[known], torch.repeat_interleave(batch.lengths)[known]
            found = mixtures.posteriors(frames, batch.states[known])
            precisions, targets = mixed_precisions(mixtures.gaussians, found)
            lacks = ((targets / precisions).float() - frames) / transforms.units
            regions, shares = transforms.regions(frames)
            rows = owners[:, None] * self.regions + regions
            count = len(batch.lengths) * self.regions
            totals = scatter_sum(extend(lacks), rows, shares, count).unflatten(
                0, (-1, self.regions)
            )
            assert batch.ivectors is not None
            vectors = batch.ivectors.double()
            right = torch.cat([totals[..., :-1], totals[..., -1:] * vectors[:, None]], dim=2)
            return einsum(vectors, right, "b i, b r j -> r i j")

        sums, size = speech.run.sum(step, batches), len(transforms.units)
        system = sums[..., size:] + _WARM_START_FRAMES * torch.eye(sums.shape[1])
        transforms.ivector_matrices.data = (
            torch.linalg.solve(system, sums[..., :size]).float().contiguous()
        )
