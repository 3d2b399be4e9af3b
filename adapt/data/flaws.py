"""What is amiss with a recording that can be read."""

from dataclasses import replace

from torch import Tensor

from adapt.data.utterance import Utterance
from adapt.features.activity import speech_seconds
from adapt.formats.audio import audio_shape

_LOW_PEAK = 0.01  # of full scale: -40 dB
_CLIPPED_SHARE = 0.001
_FULL_SCALE = 0.99


def flaws_of(utterance: Utterance, samples: Tensor, rate: int) -> tuple[str, ...]:
    """`samples` are the utterance's. Unless it names its channel, all others are looked at too."""
    if not samples.any():
        return ("digital silence",)
    sizes = samples.abs()
    peak = float(sizes.max())
    # Audio that was clipped and then turned down still has its plateaus.
    clipped = int((sizes >= min(_FULL_SCALE, 0.999 * peak)).sum())
    has_speech = bool(speech_seconds(samples, rate))
    found = {
        "no speech": not has_speech,
        "a very low level, under -40 dB": peak < _LOW_PEAK,
        "clipping": has_speech
        and peak >= _LOW_PEAK
        and clipped > max(10, _CLIPPED_SHARE * len(sizes)),
    }
    if has_speech and utterance.channel is None and utterance.recording:
        channels = audio_shape(utterance.recording.open()).channels
        for channel in range(channels if channels > 1 else 0):
            is_dead = not speech_seconds(*replace(utterance, channel=channel).load())
            found[f"channel {channel} is dead, or holds only noise"] = is_dead
    return tuple(flaw for flaw, is_there in found.items() if is_there)
