"""Speech or pause, by an HMM of two states: section 2.2.2 of Remes, Palomäki and Kurimo."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_non_negative, require_positive
from adapt.features import Cmvn, Deltas
from adapt.features.layout import check_padded, valid_frames
from adapt.features.spectral import cosine_basis
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.learnt import Learnt
from adapt.methods.core.speech import Utterances, sample_frames
from adapt.methods.noise.synthetic_noise import noisy_spectra

_CEPSTRA = 13
_TRAINING_FRAMES = 40_000  # for each state


class SpeechDetector(Learnt):
    """Tells speech from pauses, with a hidden Markov model of two states.

    Each state is a mixture of `gaussians`, over normalised cepstra of the log mel spectra.

    A change of state costs `insertion_penalty` nats, and a frame's likelihood of speech is
    multiplied by `speech_bias`.
    """

    means: Tensor  # (2, gaussians, D), of pause and of speech
    variances: Tensor
    weights: Tensor  # (2, gaussians)

    def __init__(
        self, gaussians: int = 24, *, insertion_penalty: float = 20.0, speech_bias: float = 2.0
    ) -> None:
        super().__init__()
        require_positive(gaussians=gaussians, speech_bias=speech_bias)
        require_non_negative(insertion_penalty=insertion_penalty)
        self.gaussians, self.insertion_penalty = gaussians, insertion_penalty
        self.speech_bias = speech_bias
        self.deltas, self.cmvn = Deltas(), Cmvn("utterance", variance=True)
        self._reserve("means", "variances", "weights")

    @torch.no_grad()
    def fit(self, batches: Sequence[Utterances], labels: Sequence[Tensor]) -> None:
        """`labels` (T,) are 0 on pauses, 1 on speech, and -1 where that is not known.

        A detector that has only heard clean pauses takes any noise for speech, so most utterances
        get a synthetic noise first.
        """
        generator, features = torch.Generator().manual_seed(0), []
        for batch in batches:
            features.append(self._features(noisy_spectra(batch, generator), batch.lengths))
        models = []
        for label, name in enumerate(("pauses", "speech")):
            labelled = [x[marks == label] for x, marks in zip(features, labels, strict=True)]
            if len(frames := sample_frames(labelled, _TRAINING_FRAMES)) < self.gaussians:
                raise AdaptError(f"the training audio has too little {name} for a speech detector")
            models.append(BackgroundModel.fit(frames, self.gaussians))
        self.means = torch.stack([model.gaussians.means for model in models])
        self.variances = torch.stack([model.gaussians.get_buffer("variances") for model in models])
        self.weights = torch.stack([model.weights for model in models])

    @torch.no_grad()
    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """(B, T) bool, true on speech, of padded log mel spectra (B, T, bins)."""
        self._require_fit()
        check_padded(spectra, lengths)
        pool = DiagonalGaussians(self.means.flatten(0, 1), self.variances.flatten(0, 1))
        densities = pool.log_densities(self._features(spectra, lengths).flatten(0, 1))
        joint = densities.view(*spectra.shape[:2], *self.weights.shape) + self.weights.log()
        pause, speech = joint.logsumexp(3).unbind(2)
        valid = valid_frames(spectra, lengths)
        evidence = (speech - pause + math.log(self.speech_bias)).where(valid, 0)
        return best_of_two_states(evidence, self.insertion_penalty) & valid

    def _features(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        cepstra = spectra @ cosine_basis(spectra.shape[-1])[:, :_CEPSTRA].to(spectra)
        return self.cmvn(self.deltas(cepstra, lengths), lengths)


def best_of_two_states(evidence: Tensor, penalty: float) -> Tensor:
    """The Viterbi path (B, T), true in the state that `evidence` (B, T) is the log ratio of."""
    evidence = evidence.double()
    past, future = _carried(evidence, penalty), _carried(evidence.flip(1), penalty).flip(1)
    return past + evidence + future > 0


def _carried(evidence: Tensor, penalty: float) -> Tensor:
    """The lead of the second state on entering each frame: d -> clamp(d + evidence, +-penalty).

    Such maps compose into maps of the same form, so log T steps serve all frames.
    """
    shift = evidence
    low, high = torch.full_like(shift, -penalty), torch.full_like(shift, penalty)
    span = 1
    while span < shift.shape[1]:
        earlier = [
            nn.functional.pad(x[:, :-span], (span, 0), value=unchanged)
            for x, unchanged in ((shift, 0), (low, -math.inf), (high, math.inf))
        ]
        low, high = ((limit + shift).clamp(low, high) for limit in earlier[1:])
        shift, span = earlier[0] + shift, 2 * span
    return nn.functional.pad(shift.clamp(low, high), (1, 0))[:, :-1]
