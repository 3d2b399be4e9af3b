"""Means and weights together: Algorithm 1 and equation 9 of Zhang, Demuynck and Van hamme."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from adapt.hmm.acoustic_model import AcousticModel
from adapt.methods.core.interfaces import Adapter, SpeakerState
from adapt.methods.core.speech import TrainingSpeech
from adapt.methods.mixtures.eigenvoice import Eigenvoices
from adapt.methods.mixtures.mixture_adapter import CoefficientState, MixtureAdapter
from adapt.methods.mixtures.nmf import Nmf
from adapt.methods.mixtures.occupancy import OccupancyStatistics


@dataclass(frozen=True)
class EigenvoiceNmfState(SpeakerState):
    means: CoefficientState
    weights: CoefficientState


class EigenvoiceNmf(MixtureAdapter[EigenvoiceNmfState]):
    """Eigenvoices for the means and NMF for the weights together (Zhang et al., Algorithm 1).

    Both sets of coefficients come from the same posteriors, which both then renew.
    """

    late_settings = ("iterations",)

    def __init__(self, eigenvoices: Eigenvoices, nmf: Nmf, *, iterations: int = 3) -> None:
        super().__init__(iterations)
        self.eigenvoices, self.nmf = eigenvoices, nmf

    def separate_parts(self) -> dict[str, Adapter[Any]]:
        return {"nmf": self.nmf}

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        """Steps 2 to 4, then 5 to 8: the weights are counted under each speaker's own means."""
        self.eigenvoices.fit(model, speech)
        self.nmf.fit_to(model, speech, lambda batch: self.eigenvoices.accumulate(model, batch))

    def mean_shifts(
        self, model: AcousticModel, state: EigenvoiceNmfState, gaussians: Tensor
    ) -> Tensor:
        return self.eigenvoices.mean_shifts(model, state.means, gaussians)

    def all_mean_shifts(self, model: AcousticModel, state: EigenvoiceNmfState) -> Tensor:
        return self.eigenvoices.all_mean_shifts(model, state.means)

    def weights(
        self, model: AcousticModel, state: EigenvoiceNmfState, components: Tensor
    ) -> Tensor:
        return self.nmf.weights(model, state.weights, components)

    def _solve(self, model: AcousticModel, statistics: OccupancyStatistics) -> EigenvoiceNmfState:
        means = self.eigenvoices._solve(model, statistics)
        weights = self.nmf._solve(model, statistics)
        return EigenvoiceNmfState(means.counts, means.gains, means, weights)
