"""Any adapter of means and weights, for a model that splits its frames into streams."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from adapt.errors import AdaptError
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.split_model import SplitModel
from adapt.hmm.streams import as_one_stream
from adapt.lazy import Lazy
from adapt.methods.core.interfaces import Adapter, FeatureAdapter, Reads
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech
from adapt.methods.core.subspace import NestedBasis


class InStreams(Adapter[Any]):
    """The `method` sees a frame once for each stream, so its thresholds count each that often."""

    def __init__(self, method: Adapter[Any]) -> None:
        super().__init__()
        if method.reads != Reads.STATES or any(
            isinstance(m, FeatureAdapter) for m in method.modules()
        ):
            raise AdaptError(
                "a Sphinx model is adapted in its means and weights: use map, mllr, eigenvoice, "
                "nmf, eigenvoice_nmf, eigen_mllr or auto"
            )
        self.method = method
        self.late_settings = method.late_settings  # type: ignore[misc]

    def separate_parts(self) -> dict[str, Adapter[Any]]:
        return self.method.separate_parts()

    def nested_basis(self, settings: dict[str, Any]) -> tuple[NestedBasis | None, dict[str, Any]]:
        return self.method.nested_basis(settings)

    def fit(self, model: Any, speech: TrainingSpeech) -> None:
        batches = Lazy(lambda batch: in_streams(model, batch), speech.batches)
        self.method.fit(model.flat, speech.with_batches(batches))

    def enroll(self, model: Any, speech: AlignedSpeech) -> Any:
        state = self.method.enroll(model.flat, in_streams(model, speech))
        return replace(state, counts=speech.counts, gains=state.gains * model.stream_count)

    def adapt(self, model: Any, frames: Tensor, state: Any) -> tuple[AcousticModel, Tensor]:
        adapted = self.method.adapt(model.flat, frames.new_zeros(1, frames.shape[1]), state)
        return model.with_mixtures(as_one_stream(*adapted)[0]), frames


def in_streams(model: AcousticModel, speech: AlignedSpeech) -> AlignedSpeech:
    """The speech as the mixtures of `model` take it."""
    if not isinstance(model, SplitModel):
        return speech
    repeated = speech.map(lambda values: values.repeat_interleave(model.stream_count, dim=0))
    return replace(repeated, states=model.flat_states(speech.states))
