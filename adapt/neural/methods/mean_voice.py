"""A network tuned on a corpus of many speakers: what they share, such as an accent or an age."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from adapt.errors import AdaptError, require_positive, require_share
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Augmentation, Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.interface import Attempt, NetworkAdapter, NetworkState


class MeanVoice(NetworkAdapter):
    """Every speaker gets the same weights, which a recipe trains with these settings.

    Adam makes `epochs` passes, in steps of `step_seconds` of audio for each process. The learning
    rate rises over the first `warm_up` share of the steps, and then falls in a line to 0. A
    trained weight v that started as w is used as w + `strength` (v - w), which undoes some of what
    was learnt by heart (Wortsman et al., 2022). With `speaker_seconds`, only about so much of each
    speaker's speech is used, so that a corpus of few, long-winded speakers does not take over.
    """

    name, enrols, copies = "mean_voice", False, 6.0

    def __init__(
        self,
        *,
        epochs: int,
        step_seconds: float,
        learning_rate: float,
        warm_up: float,
        strength: float,
        augmentation: Augmentation,
        speaker_seconds: float | None = None,
    ) -> None:
        super().__init__()
        if speaker_seconds is not None:
            require_positive(speaker_seconds=speaker_seconds)
        require_positive(epochs=epochs, step_seconds=step_seconds, learning_rate=learning_rate)
        require_share(warm_up=warm_up, strength=strength)
        self.epochs, self.step_seconds, self.learning_rate = epochs, step_seconds, learning_rate
        self.warm_up, self.strength, self.augmentation = warm_up, strength, augmentation
        self.speaker_seconds = speaker_seconds
        self.names: list[str] = []

    def rate_at(self, done: float) -> float:
        """The learning rate once this share of the steps is done."""
        return self.learning_rate * min(
            1, done / (self.warm_up + 1e-9), (1 - done) / (1 - self.warm_up + 1e-9)
        )

    def keep(self, trained: Mapping[str, Tensor], start: Mapping[str, Tensor]) -> None:
        """By their names in the model. As buffers, they follow this module to a device."""
        self.names = list(trained)
        for index, (name, value) in enumerate(trained.items()):
            self.register_buffer(str(index), start[name].to(value).lerp(value, self.strength))

    @property
    def weights(self) -> dict[str, Tensor]:
        return {name: self.get_buffer(str(index)) for index, name in enumerate(self.names)}

    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        if not self.names:
            raise AdaptError("a mean voice must first be trained, by adapt train")
        return NetworkState(Speaker(Changes(replaced=self.weights)), 0.0)
