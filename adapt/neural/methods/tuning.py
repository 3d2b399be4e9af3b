"""A low-rank change of a network's linear layers, learnt from one speaker alone."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from torch import Tensor, nn

from adapt.errors import AdaptError, listing, require_positive, require_share
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Augmentation, Clip
from adapt.neural.core.network import OWN_USE, Network, Plan, with_anchors
from adapt.neural.core.voices import at_speed
from adapt.neural.methods.interface import (
    NO_SPEECH,
    NetworkAdapter,
    NetworkState,
    descend,
    seconds_of,
)

_CLIPS_AN_ANCHOR = 20


class Tuning(NetworkAdapter):
    """Each linear layer W becomes W + B A, of `rank` (LoRA: Hu et al., 2021).

    Adam lowers the cross-entropy of the clips' texts for `epochs`, but for at most `most_steps`
    beyond the first epoch. A step has `step_seconds` of audio, and the learning rate falls in a
    line to 0. Only layers whose names contain `layers` are changed. In the end B A is scaled by
    `strength`, which gives back little of the gain and much of what was forgotten of other speech
    (Wortsman et al., 2022).

    A clip without a transcript is also recognised at each of the `guess_speeds`, since a slower
    tape makes a child sound like an adult. Its most confident guess counts as its transcript if it
    reaches `least_confidence`. If no clip has a transcript, `untranscribed` enrols instead.
    """

    def __init__(
        self,
        *,
        rank: int,
        layers: str,
        epochs: int,
        most_steps: int,
        step_seconds: float,
        learning_rate: float,
        strength: float,
        augmentation: Augmentation,
        least_confidence: float,
        guess_speeds: Sequence[float],
        untranscribed: NetworkAdapter | None,
    ) -> None:
        super().__init__()
        require_positive(rank=rank, epochs=epochs, most_steps=most_steps)
        require_positive(step_seconds=step_seconds, learning_rate=learning_rate)
        require_share(strength=strength, least_confidence=least_confidence)
        for speed in guess_speeds:
            require_positive(guess_speeds=speed)
        self.rank, self.layers, self.epochs, self.most_steps = rank, layers, epochs, most_steps
        self.step_seconds, self.learning_rate, self.strength = step_seconds, learning_rate, strength
        self.augmentation, self.untranscribed = augmentation, untranscribed
        self.least_confidence, self.guess_speeds = least_confidence, guess_speeds

    def check(self, kind: str) -> None:
        if self.untranscribed is not None:
            self.untranscribed.check(kind)

    def forward(self, network: Network, clips: Sequence[Clip], seed: int = 0) -> NetworkState:
        if not clips:
            return NetworkState(Changes(), 0.0, NO_SPEECH)
        if self.untranscribed is not None and all(clip.confidence is not None for clip in clips):
            return self.untranscribed(network, clips, seed)
        if not (trusted := self._trusted(network, clips)):
            return NetworkState(Changes(), 0.0, "not adapted: no guess was confident enough")
        random, anchors = Random(seed), network.anchors()
        examples = [*trusted, *anchors]

        def loss_of(step: Plan) -> Tensor:
            windows = [[examples[index] for index in window] for window in step]
            return network.loss(windows, self.augmentation, random)

        steps = self._steps(network, trusted, len(anchors), random)
        changes = Changes.starting_low_rank(self._layers(network), self.rank, seed)
        with network.caching():
            state = descend(
                network,
                changes,
                steps,
                loss_of,
                lambda done: self.learning_rate * (1 - done),
                seconds_of(trusted, network),
            )
        for _, up in state.changes.low_rank.values():
            up *= self.strength
        return state

    def _layers(self, network: Network) -> dict[str, nn.Linear]:
        every = network.linear_layers()
        if not (chosen := {name: layer for name, layer in every.items() if self.layers in name}):
            raise AdaptError(
                f"no layer's name contains {self.layers}; there are {listing(every, 4)}"
            )
        return chosen

    def _trusted(self, network: Network, clips: Sequence[Clip]) -> list[Clip]:
        guessed = [clip for clip in clips if clip.confidence is not None]
        for speed in self.guess_speeds:
            audio = [at_speed(clip.samples, speed) for clip in guessed]
            fitting = [x if len(x) <= network.longest * network.rate else x[:0] for x in audio]
            guessed = [
                replace(clip, **guess._asdict())
                if guess.confidence > (clip.confidence or 0)
                else clip
                for clip, guess in zip(guessed, network.transcribe(fitting, OWN_USE), strict=True)
            ]
        sure = [x for x in guessed if x.text and (x.confidence or 0) >= self.least_confidence]
        return [clip for clip in clips if clip.confidence is None] + sure

    def _steps(
        self, network: Network, clips: Sequence[Clip], anchors: int, random: Random
    ) -> list[Plan]:
        """The anchors are numbered after the clips."""
        seconds, steps = [len(clip.samples) / network.rate for clip in clips], list[Plan]()
        for _ in range(self.epochs):
            epoch = network.plan(seconds, self.step_seconds, random)
            steps += epoch[: max(0, self.most_steps - len(steps))] if steps else epoch
        return with_anchors(steps, len(clips), anchors, _CLIPS_AN_ANCHOR)
