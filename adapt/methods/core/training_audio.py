"""The training speech as sound, for methods that add noise to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from torch import Tensor

from adapt.features import Fbank

MOST_SECONDS = 3 * 3600.0  # of a corpus that are held in memory, in half precision


@dataclass(frozen=True)
class TrainingAudio:
    """Each waveform is (samples,), at the rate of the `fbank`, and not empty."""

    fbank: Fbank
    waveforms: Sequence[Tensor]
    talkers: Sequence[Tensor]  # those that may be heard in babble
    # From the path that a user named, to their recordings of noise.
    read_noises: Callable[[str], Sequence[Tensor]]
    # The rest are for a GMM-HMM. Each waveform's speaker, and its states: -1 where unaligned.
    speakers: Sequence[str] = ()
    states: Sequence[Tensor] = ()
    # The model's frames (T, D) for the spectra (T, bins) and lengths (B,) of one speaker.
    frames_of: Callable[[Tensor, Tensor], Tensor] | None = None
