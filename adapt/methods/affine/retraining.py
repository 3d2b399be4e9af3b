"""An acoustic model trained again behind a change of its features."""

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from adapt.errors import AdaptError
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.gmm.statistics import MixtureStatistics
from adapt.gmm.updates import reestimate
from adapt.hmm.acoustic_model import AcousticModel
from adapt.lazy import Lazy
from adapt.learnt import Learnt
from adapt.methods.affine.affine_adapter import CmllrStatistics, transform_frames
from adapt.methods.affine.cmllr import Cmllr
from adapt.methods.core.runner import Runner
from adapt.methods.core.speech import AlignedSpeech

VARIANCE_SMOOTHING = 20.0  # frames; see `reestimate`


class StoredMixtures(Learnt):
    """New parameters for the components of some mixtures."""

    means: Tensor
    variances: Tensor
    weights: Tensor

    def __init__(self) -> None:
        super().__init__()
        self._reserve("means", "variances", "weights")

    def keep(self, mixtures: Mixtures) -> None:
        self.means, self.variances = mixtures.gaussians.means, mixtures.gaussians.variances
        self.weights = mixtures.weights

    def forward(self, pattern: Mixtures) -> Mixtures:
        self._require_fit()
        if self.weights.shape != pattern.weights.shape:
            raise AdaptError("this method was trained for another acoustic model")
        return pattern.with_parameters(DiagonalGaussians(self.means, self.variances), self.weights)


class Retraining(Learnt):
    """The states and the alignment stay. All Gaussians and weights are estimated again by ML."""

    def __init__(self, iterations: int) -> None:
        super().__init__()
        self.iterations = iterations
        self.mixtures, self.canonical = StoredMixtures(), StoredMixtures()

    def fit(
        self,
        model: AcousticModel,
        before: Sequence[AlignedSpeech],
        after: Sequence[AlignedSpeech],
        run: Runner,
    ) -> None:
        """The first posteriors are from the frames `before` the change, which the model fits."""
        mixtures, guides = model.mixtures, before
        for _ in range(self.iterations):

            def step(pair: tuple[AlignedSpeech, AlignedSpeech], old: Mixtures = mixtures) -> object:
                guide, speech = (part.to(model.silent.device) for part in pair)
                old = old.to(model.silent.device)
                return old.accumulate(speech.frames, guide.posteriors(old))

            statistics = run.sum(step, Lazy(lambda *pair: pair, guides, after))
            mixtures, guides = reestimate(mixtures.cpu(), statistics, VARIANCE_SMOOTHING), after
        self.mixtures.keep(mixtures)
        self.canonical.keep(mixtures if model.canonical is None else self._sat(model, after, run))

    def forward(self, model: AcousticModel) -> AcousticModel:
        canonical = None if model.canonical is None else self.canonical(model.canonical)
        return AcousticModel(self.mixtures(model.mixtures), model.silent, canonical)

    def _sat(self, model: AcousticModel, speech: Sequence[AlignedSpeech], run: Runner) -> Mixtures:
        """The posteriors of the new twin keep the canonical components in step with it."""
        canonical = model.normalised().mixtures

        def step(batch: AlignedSpeech) -> MixtureStatistics:
            found = batch.posteriors(self.mixtures(model.mixtures))
            spoken = replace(found, weights=found.weights * ~model.silent[batch.states, None])
            speakers = batch.speakers, batch.speaker_count
            sums = CmllrStatistics.of(canonical.gaussians, batch.frames, spoken, *speakers)
            transforms = Cmllr().estimate(sums).transforms
            return canonical.accumulate(
                transform_frames(batch.frames, transforms, speakers[0]), found
            )

        return reestimate(canonical, run.sum(step, speech), VARIANCE_SMOOTHING)
