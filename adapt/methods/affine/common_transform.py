"""One CMLLR transform for everyone: M_SAT of Zhang, Demuynck and Van hamme, section 4."""

from dataclasses import replace

import torch
from torch import nn

from adapt.hmm.acoustic_model import AcousticModel
from adapt.learnt import unfitted
from adapt.methods.affine.affine_adapter import AffineAdapter, AffineState, CmllrStatistics
from adapt.methods.affine.cmllr import Cmllr
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech


class CommonTransform(AffineAdapter[AffineState]):
    """One feature transform for all speakers.

    Leads to a SAT model's canonical space, for speakers too brief for their own transform.
    """

    def __init__(self) -> None:
        super().__init__()
        self.transform = unfitted()  # (D, D + 1)

    def target(self, model: AcousticModel) -> AcousticModel:
        return model.normalised()

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        def step(batch: AlignedSpeech) -> CmllrStatistics:
            pool = self.target(model).mixtures.gaussians
            posteriors = batch.posteriors(model.mixtures)
            return CmllrStatistics.of(pool, batch.frames, posteriors, batch.speakers * 0, 1)

        statistics = speech.run.sum(step, speech.batches)
        self.transform = nn.Parameter(Cmllr().estimate(statistics).transforms[0].float())

    def estimate(self, statistics: CmllrStatistics) -> AffineState:
        state = self._state(statistics.counts)
        return replace(state, gains=statistics.gains(state.transforms))

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> AffineState:
        """Nothing is estimated, so nothing is gained."""
        return self._state(speech.counts)

    def _state(self, counts: torch.Tensor) -> AffineState:
        self._require_fit()
        transforms = self.transform.double().expand(len(counts), -1, -1)
        return AffineState(counts, torch.zeros_like(counts), transforms)
