"""MVN behind vocal tract length normalisation, to see whether speakers hide the gain of structure.

python train.py model=tri adapt=mvn_eigenvectors adapt._target_=benchmarks.warped_mvn.WarpedMvn
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from adapt.features import Cmvn, Fbank
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.hmm import AcousticModel
from adapt.methods import Mvn, TrainingSpeech, Utterances
from adapt.methods.core.interfaces import Reads
from adapt.methods.core.speech import sample_frames, spread

FACTORS = [1 + 0.04 * step for step in range(-4, 5)]
GAUSSIANS, FRAMES = 128, 60_000


class WarpedMvn(Mvn):
    """A speaker's warp is the one under which their normalised frames best fit one mixture."""

    reads = Reads.UTTERANCES | Reads.SPECTRA
    voice: Tensor  # (Gaussians, 2 D + 1): the mixture's means, variances and weights

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._reserve("voice")

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        sample = spread(speech.whole(), 4 * FRAMES)
        for _ in range(2):
            frames = sample_frames([_normalised(batch, batch.frames) for batch in sample], FRAMES)
            mixture = BackgroundModel.fit(frames, GAUSSIANS)
            pool = mixture.gaussians
            self.voice = torch.cat(
                [pool.means, pool.get_buffer("variances"), mixture.weights[:, None]], dim=1
            )
            sample = [self._warped(batch) for batch in sample]
        super().fit(model, speech)

    def prepare(self, utterances: Utterances) -> Utterances:
        return super().prepare(self._warped(utterances))

    def _warped(self, utterances: Utterances) -> Utterances:
        assert utterances.from_spectra is not None
        spectra = utterances.require_spectra()
        fbank = Fbank(mel_bins=spectra.shape[1])
        owners = utterances.frame_speakers
        versions = torch.stack(
            [utterances.from_spectra(spectra @ fbank.warp_matrix(factor)) for factor in FACTORS]
        )
        pool, scores = DiagonalGaussians(*self.voice[:, :-1].chunk(2, dim=1)), []
        for frames in versions:
            joint = pool.log_densities(_normalised(utterances, frames)) + self.voice[:, -1].log()
            scores.append(owners.bincount(joint.logsumexp(1)))
        best = torch.stack(scores).argmax(0)[owners]
        return replace(utterances, frames=versions[best, torch.arange(len(best))])


def _normalised(utterances: Utterances, frames: Tensor) -> Tensor:
    return Cmvn("speaker", variance=True)(frames, utterances.lengths, utterances.speakers)
