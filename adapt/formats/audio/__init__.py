"""Recordings: finding them in a folder, reading them whole, and resampling them."""

from adapt.formats.audio.folders import audio_by_speaker, audio_files, is_audio
from adapt.formats.audio.reading import Seconds, audio_shape, read_audio, reading_mark
from adapt.formats.audio.resampling import resample, warn_of_resampling

__all__ = [
    "Seconds",
    "audio_by_speaker",
    "audio_files",
    "audio_shape",
    "is_audio",
    "read_audio",
    "reading_mark",
    "resample",
    "warn_of_resampling",
]
