"""The defaults of enrolment, the search and the server, for the Python API and the commands alike.

`adapt.cli.config_folder` makes the commands' configs of these classes. Nothing here loads torch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from adapt.errors import (
    require_at_most,
    require_kind,
    require_non_negative,
    require_positive,
    require_share,
)

DEFAULT_SOURCE = "nvidia/parakeet-tdt-0.6b-v3"
PRECISIONS = "auto", "float32", "bfloat16", "float16", "int8"
_MOST_BEAMS = 64


@dataclass(frozen=True)
class Decoding:
    """How the search for a recording's words goes.

    Attributes:
        fast: Whether Whisper skips most of the padding behind a short piece of speech.
        guard: Whether only speech is listened to, and repetition loops are cut.
        beams: How many unfinished transcripts Whisper's search keeps, up to 64.
        temperature: Above 0, Whisper draws its tokens at random, and more freely the higher it is.
    """

    fast: bool = True
    guard: bool = True
    beams: int = 5
    temperature: float = 0.0

    def __post_init__(self) -> None:
        require_kind(bool, fast=self.fast, guard=self.guard)
        require_kind(int, beams=self.beams)
        require_positive(beams=self.beams)
        require_at_most(_MOST_BEAMS, beams=self.beams)
        require_share(temperature=self.temperature)


@dataclass(frozen=True, kw_only=True)
class AugmentationSettings:
    """How speech is varied for training: its speed (Ko et al., 2015) and masks (Park et al., 2019).

    Attributes:
        speed: A clip is played up to this share faster or slower.
        channel: In dB, how far the gain of a simulated microphone deviates over the frequencies.
        noise: The share of the clips that get coloured noise.
        time_masks: About this share of the frames is hidden.
        band_masks: Up to this share of the features is hidden.
    """

    speed: float
    channel: float
    noise: float
    time_masks: float
    band_masks: float

    def __post_init__(self) -> None:
        require_non_negative(speed=self.speed, channel=self.channel)
        require_at_most(0.3, speed=self.speed)
        require_share(time_masks=self.time_masks, band_masks=self.band_masks, noise=self.noise)


@dataclass(frozen=True, kw_only=True)
class EntropySettings:
    """Making a CTC model surer of its outputs, with no transcript (SUTA: Lin, Li and Lee, 2022).

    Attributes:
        epochs: Passes over the speech.
        most_steps: A limit on the steps, each of which takes one clip.
        learning_rate: Adam's.
        temperature: The scores are divided by it.
        entropy_weight: The share of the loss that is entropy. The rest is class confusion.
        convolutions: Whether the layers before the transformer change too.
    """

    epochs: int = 10
    most_steps: int = 500
    learning_rate: float = 0.00002
    temperature: float = 2.5
    entropy_weight: float = 0.3
    convolutions: bool = True


@dataclass(frozen=True, kw_only=True)
class TuningSettings:
    """A low-rank change of a network's linear layers (LoRA). The defaults are Whisper's.

    Attributes:
        rank: Of each layer's change.
        layers: Only layers whose names contain this are changed. The empty text means all.
        epochs: Passes over the speech. Left empty, it follows from the amount of speech.
        most_steps: A limit on the steps after the first pass.
        step_seconds: The audio in one step.
        learning_rate: Adam's, at the start. Left empty, it follows from the amount of speech.
        strength: The share of the learnt change that is kept.
        tolerance: From 0 to 1, how little a token counts that the model finds very unlikely.
        augmentation: How the speech is varied.
        least_confidence: That which a guess needs, to stand in for a missing transcript.
        guess_speeds: Speeds at which such a recording is also recognised, for a surer guess.
        untranscribed: The method for speech with no transcript at all. Left empty, it is this one.

    Example:
        ```python
        profile = model.enroll("recordings", method=adapt.TuningSettings(epochs=2))
        ```
    """

    rank: int = 8
    layers: str = "encoder."
    epochs: int | None = None
    most_steps: int = 3000
    step_seconds: float = 8
    learning_rate: float | None = None
    strength: float = 0.7
    tolerance: float = 0.3
    augmentation: AugmentationSettings = AugmentationSettings(
        speed=0.1, channel=0, noise=0, time_masks=0.05, band_masks=0.2
    )
    least_confidence: float = 0.5
    guess_speeds: Sequence[float] = (0.9, 0.8)
    untranscribed: "TuningSettings | EntropySettings | None" = field(
        default_factory=lambda: TuningSettings(
            epochs=2, learning_rate=0.0015, tolerance=0.0, untranscribed=None
        )
    )


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What `adapt serve` takes on.

    Attributes:
        megabytes: The size of one upload.
        minutes: The length of the audio in one upload, or less if it is denser than 48 kHz stereo.
        waiting: How many uploads may be under way at once.
    """

    megabytes: float = 100
    minutes: float = 120
    waiting: int = 64

    def __post_init__(self) -> None:
        require_positive(**vars(self))


CTC_TUNING = TuningSettings(
    layers="",
    epochs=3,
    learning_rate=0.002,
    tolerance=0.0,
    # Any other speed would make the convolutions run again in every epoch.
    augmentation=AugmentationSettings(speed=0, channel=0, noise=0, time_masks=0.05, band_masks=0.1),
    least_confidence=0.8,
    guess_speeds=(),
    untranscribed=EntropySettings(most_steps=40),
)
TRANSDUCER_TUNING = TuningSettings(
    epochs=4,
    most_steps=80,
    strength=1.0,
    untranscribed=TuningSettings(epochs=2, untranscribed=None),
)
