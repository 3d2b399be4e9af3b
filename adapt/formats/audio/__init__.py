"""Recordings: finding them in a folder, reading them whole, and resampling them."""

# ruff: noqa: F401

from adapt.formats.audio.folders import audio_by_speaker, audio_files, is_audio
from adapt.formats.audio.reading import (
    Seconds,
    audio_shape,
    channels_to_hear,
    read_at_rate,
    read_audio,
    reading_mark,
)
from adapt.formats.audio.resampling import resample, warn_of_resampling
