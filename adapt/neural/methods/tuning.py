"""A low-rank change of a network's linear layers, learnt from one speaker alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, listing, require_kind, require_positive, require_share
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Augmentation, Clip, Plan, with_anchors
from adapt.neural.core.linear import is_quick_in_bfloat16
from adapt.neural.core.network import GREEDY, Network, RateBoosts
from adapt.neural.core.perturbations import at_speed
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.interface import (
    NO_SPEECH,
    Attempt,
    NetworkAdapter,
    NetworkState,
    seconds_of,
    trained,
)
from adapt.progress import unmetered
from adapt.settings import TuningSettings

_CLIPS_AN_ANCHOR = 20
_WIDE = 512  # inputs of a layer; in a narrower network, half precision saves no time


class Schedule(NamedTuple):
    """What the amount of speech decides. It was chosen on two English corpora, and in German."""

    epochs: int
    learning_rate: float

    @classmethod
    def of(cls, seconds: float, language: str | None, boosts: RateBoosts) -> "Schedule":
        """More speech gives more steps, so each may be smaller. Hours need fewer passes.

        Whisper has heard far less of other languages than of English, and has further to go there.
        """
        shortage = 300 / min(max(seconds, 30), 1200)
        rate = 0.0007 * shortage**0.38
        if boosts.on_little_speech:  # up to twice the rate, on less than five minutes
            rate *= max(1, shortage) ** 0.3
        if boosts.outside_english and language not in ("en", None):
            rate = min(3 * rate, 0.0025)
        return cls(5 if seconds <= 1200 else 3, rate)


class Tuning(NetworkAdapter):
    """Each linear layer W becomes W + B A, of `rank` (LoRA: Hu et al., 2021).

    Adam lowers the cross-entropy of the clips' texts for `epochs`, but for at most `most_steps`
    beyond the first epoch. A step has `step_seconds` of audio, and the learning rate falls in a
    line to 0. Only layers whose names contain `layers` are changed. In the end B A is scaled by
    `strength`, which gives back little of the gain and much of what was forgotten of other speech
    (Wortsman et al., 2022).

    With a `tolerance` q above 0, a token of probability p costs (1 - p^q) / q in place of -log p
    (Zhang and Sabuncu, 2018). So a slip in a transcript, or a word that no change of the sound
    could make likely, cannot take over a step. `epochs` and `learning_rate` of None follow the
    `Schedule`.

    A clip without a transcript is also recognised at each of the `guess_speeds`, since a slower
    tape makes a child sound like an adult. Its most confident guess counts as its transcript if it
    reaches `least_confidence`. If no clip has a transcript, `untranscribed` enrols instead.
    """

    name, copies = "tune", 1.0

    def __init__(
        self,
        *,
        rank: int,
        layers: str,
        epochs: int | None,
        most_steps: int,
        step_seconds: float,
        learning_rate: float | None,
        strength: float,
        augmentation: Augmentation,
        least_confidence: float,
        guess_speeds: Sequence[float],
        untranscribed: NetworkAdapter | None,
        tolerance: float = TuningSettings.tolerance,
    ) -> None:
        super().__init__()
        require_positive(rank=rank, most_steps=most_steps, step_seconds=step_seconds)
        if epochs is not None:
            require_kind(int, epochs=epochs)
            require_positive(epochs=epochs)
        if learning_rate is not None:
            require_positive(learning_rate=learning_rate)
        require_share(strength=strength, least_confidence=least_confidence, tolerance=tolerance)
        for speed in guess_speeds:
            require_positive(guess_speeds=speed)
        self.rank, self.layers, self.epochs, self.most_steps = rank, layers, epochs, most_steps
        self.step_seconds, self.learning_rate, self.strength = step_seconds, learning_rate, strength
        self.augmentation, self.untranscribed = augmentation, untranscribed
        self.tolerance = tolerance
        self.least_confidence, self.guess_speeds = least_confidence, tuple(guess_speeds)

    def check(self, family: type[Network]) -> None:
        if self.untranscribed is not None:
            self.untranscribed.check(family)

    def dtype_for(self, network: Network) -> torch.dtype:
        """Unless a precision was asked for, it is the quickest in which the family learns well."""
        if network.precision != "auto":
            return network.weight_dtype
        is_wide = max(layer.in_features for layer in self._layers(network).values()) >= _WIDE
        is_quick = {
            torch.int8: network.has_eight_bits,
            torch.bfloat16: is_wide and is_quick_in_bfloat16(network.device),
        }
        return next(filter(is_quick.get, network.defaults.learns_in), network.dtype)

    def passes(self, seconds: float) -> float:
        most = max(1.0, self.most_steps * self.step_seconds / max(seconds, 1.0))
        return min(self.epochs or Schedule.of(seconds, None, RateBoosts()).epochs, most)

    def forward(
        self, network: Network, clips: Sequence[Clip], seed: int = 0, progress: Path | None = None
    ) -> NetworkState:
        is_untranscribed = clips and all(clip.confidence is not None for clip in clips)
        if self.untranscribed is not None and is_untranscribed:
            return self.untranscribed(network, clips, seed, progress)
        return super().forward(network, clips, seed, progress)

    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        if not clips:
            return NO_SPEECH
        with unmetered():
            trusted, anchors = self._trusted(network, clips), network.anchors()
        if not trusted:
            return NetworkState.unadapted("no guess was confident enough")
        examples, seconds = [*trusted, *anchors], seconds_of(trusted, network)
        language = network.language if network.knows_languages else None
        usual = Schedule.of(seconds, language, network.boosts)
        network = network.for_tuning()
        epochs, rate = self.epochs or usual.epochs, self.learning_rate or usual.learning_rate
        steps = self._steps(network, trusted, len(anchors), epochs, Random(attempt.seed))

        def loss_at(step: int, speaker: Speaker) -> Tensor:
            windows = [[examples[index] for index in window] for window in steps[step]]
            random = Random(f"{attempt.seed} {step}")
            return network.costs(windows, self.augmentation, random, speaker, self.tolerance).mean()

        changes = Changes.starting_low_rank(self._layers(network), self.rank, attempt.seed)
        with network.caching():
            state = trained(
                changes,
                loss_at,
                len(steps),
                lambda done: rate * (1 - done),
                network,
                seconds,
                attempt,
            )
        for _, up in state.speaker.changes.low_rank.values():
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
                replace(clip, text=guess.text, confidence=guess.confidence)
                if guess.confidence > (clip.confidence or 0)
                else clip
                for clip, guess in zip(guessed, network.transcribe(fitting, GREEDY), strict=True)
            ]
        sure = [x for x in guessed if x.text and (x.confidence or 0) >= self.least_confidence]
        return [clip for clip in clips if clip.confidence is None] + sure

    def _steps(
        self, network: Network, clips: Sequence[Clip], anchors: int, epochs: int, random: Random
    ) -> list[Plan]:
        """The anchors are numbered after the clips. A window holds one language."""
        seconds, steps = [len(clip.samples) / network.rate for clip in clips], list[Plan]()
        by_language: dict[str | None, list[int]] = {}
        for index, clip in enumerate(clips):
            by_language.setdefault(clip.language, []).append(index)
        for _ in range(epochs):
            epoch = [
                [[indices[place] for place in window] for window in step]
                for indices in by_language.values()
                for step in network.plan([seconds[n] for n in indices], self.step_seconds, random)
            ]
            epoch = random.sample(epoch, len(epoch)) if len(by_language) > 1 else epoch
            steps += epoch[: max(0, self.most_steps - len(steps))] if steps else epoch
        return with_anchors(steps, len(clips), anchors, _CLIPS_AN_ANCHOR)
