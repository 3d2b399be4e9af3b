"""Making a CTC network surer of a speaker's speech, with no transcript.

Lin, Li and Lee, "Listen, adapt, better WER: source-free single-utterance test-time adaptation for
automatic speech recognition" (SUTA), 2022.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from random import Random

from torch import Tensor, nn

from adapt.errors import AdaptError, require_positive, require_share
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.linear import weight_of
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.families.ctc.network import CtcNetwork
from adapt.neural.methods.interface import (
    NO_SPEECH,
    Attempt,
    NetworkAdapter,
    NetworkState,
    seconds_of,
    trained,
)


def uncertainty(logits: Tensor, blank: int, entropy_weight: float) -> Tensor:
    """w H + (1 - w) C, for `logits` (T, K) that are already divided by the temperature.

    H is the mean entropy of the frames whose best token is not the blank. C is the class confusion
    of Jin et al. (2020): with P (T, K) the probabilities and frame t weighted by 1 + exp(-H_t), it
    is the mean share of a row of P' W P that lies off the diagonal.
    """
    logs = logits.log_softmax(1)
    probabilities = logs.exp()
    entropies, spoken = -(probabilities * logs).sum(1), logits.argmax(1) != blank
    entropy = (entropies * spoken).sum() / spoken.sum().clamp(min=1)
    weighted = probabilities * (1 + (-entropies.detach()).exp())[:, None]
    # A row of P sums to 1, so a row of P' W P sums to that column of W P.
    confusion = 1 - ((weighted * probabilities).sum(0) / weighted.sum(0).clamp(min=1e-30)).mean()
    return entropy_weight * entropy + (1 - entropy_weight) * confusion


class Entropy(NetworkAdapter):
    """Adam lowers the `uncertainty` of each clip in turn, for `epochs` but at most `most_steps`.

    It changes the scales and shifts of the layer norms and, with `convolutions`, the layers before
    the transformer. Texts are never read.
    """

    name = "suta"

    def __init__(
        self,
        *,
        epochs: int,
        most_steps: int,
        learning_rate: float,
        temperature: float,
        entropy_weight: float,
        convolutions: bool,
    ) -> None:
        super().__init__()
        require_positive(epochs=epochs, most_steps=most_steps)
        require_positive(learning_rate=learning_rate, temperature=temperature)
        require_share(entropy_weight=entropy_weight)
        self.epochs, self.most_steps, self.learning_rate = epochs, most_steps, learning_rate
        self.temperature, self.entropy_weight = temperature, entropy_weight
        self.convolutions = convolutions

    def check(self, family: type[Network]) -> None:
        if not issubclass(family, CtcNetwork):
            raise AdaptError("adaptation by entropy needs a CTC model; for Whisper use adapt=tune")

    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        assert isinstance(network, CtcNetwork)
        if not clips:
            return NO_SPEECH
        random, count = Random(attempt.seed), len(clips)
        order = [n for _ in range(self.epochs) for n in random.sample(range(count), count)]
        order = order[: self.most_steps]

        def loss_at(step: int, speaker: Speaker) -> Tensor:
            logits = network.as_speaker(speaker).logits(clips[order[step]].samples)
            return uncertainty(logits / self.temperature, network.blank, self.entropy_weight)

        names, rate = self._weights(network), self.learning_rate
        changes = Changes(replaced={n: weight_of(network.model, n).detach().clone() for n in names})
        seconds = seconds_of([clips[index] for index in set(order)], network)
        with nullcontext() if self.convolutions else network.caching():
            return trained(changes, loss_at, len(order), lambda _: rate, network, seconds, attempt)

    def _weights(self, network: CtcNetwork) -> dict[str, nn.Parameter]:
        norms = (module for module in network.model.modules() if isinstance(module, nn.LayerNorm))
        chosen = {x for norm in norms for x in norm.parameters()} & set(network.tunable().values())
        if self.convolutions:
            first = (
                network.convolutions,
                getattr(network.model.base_model, "feature_projection", None),
            )
            chosen |= {x for module in first if module is not None for x in module.parameters()}
        return {name: x for name, x in network.model.named_parameters() if x in chosen}
