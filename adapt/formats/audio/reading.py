"""Reading a recording: with the decoder that gives all of it, from the channel that has speech."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import soundfile
import torch
from torch import Tensor

from adapt.errors import REPEATS, AdaptError
from adapt.features.activity import speech_seconds
from adapt.features.spectral import INT16_SCALE
from adapt.features.waveform_checks import LOUDEST_FLOAT
from adapt.formats.audio.plain import PlainSound, open_plain
from adapt.formats.audio.resampling import resample, resample_read
from adapt.formats.audio.sound import MAX_SECONDS, AudioFile, Sound, once_a_file
from adapt.formats.audio.tracks import chosen_track

log = logging.getLogger(__name__)
Seconds = float
_OVERSHOOT = 0.5  # seconds by which a span may pass the end without a word, as in Kaldi
_LOUDEST = 1e6  # Much more would overflow.
# Samples by which MP3's packets exceed its audio: a frame, or with the encoder's delay, three.
_MP3_SLACK, _TRIMMED_MP3_SLACK = 1152, 3456
_READ_AT_ONCE = 1 << 25  # samples
_JUDGED_SECONDS = 120  # at once, when a channel is chosen
_SURE_SHARE = 0.15  # of the time; with that much speech, the other channels are not looked at
_LEAST_SHARE = 0.2  # of another channel's speech; less is taken for knocks and rustles
_CROSSTALK = 0.03  # of another channel's peak


class AudioShape(NamedTuple):
    rate: int
    channels: int
    seconds: float  # to within a few frames of its codec


def read_audio(
    source: Path | bytes,
    start: Seconds = 0.0,
    end: Seconds | None = None,
    channel: int | None = None,
) -> tuple[Tensor, int]:
    """One channel's samples in [-1, 1], from a file or its content, and their rate.

    Without a `channel` it is the first, unless that holds no speech and another does.
    """
    with _opened(file := AudioFile.of(source)) as sound:
        samples = sound.read(*_span(file, sound, start, end, channel))
        return _in_range(file, torch.from_numpy(samples), sound), sound.rate


def read_at_rate(
    source: Path | bytes,
    rate: int,
    start: Seconds = 0.0,
    end: Seconds | None = None,
    channel: int | None = None,
) -> Tensor:
    """As `read_audio`, and resampled. Little more than the result is ever in memory."""
    with _opened(file := AudioFile.of(source)) as sound:
        first, count, channel = _span(file, sound, start, end, channel)
        length = sound.length(channel) - first if count is None else count
        if length <= _READ_AT_ONCE or sound.rate == rate:
            samples = _in_range(file, torch.from_numpy(sound.read(first, count, channel)), sound)
            return resample(samples, sound.rate, rate)

        def read(begin: int, stop: int) -> Tensor:
            return torch.from_numpy(sound.read(first + begin, stop - begin, channel))

        return _in_range(file, resample_read(read, length, sound.rate, rate), sound)


def _span(
    file: AudioFile, sound: Sound, start: Seconds, end: Seconds | None, channel: int | None
) -> tuple[int, int | None, int]:
    """The arguments of `Sound.read`."""
    if channel is not None and channel >= sound.channels:
        raise AdaptError(f"{file} has no channel {channel} (the first is 0)")
    if min(sound.seconds, sound.seconds if end is None else end) - start > MAX_SECONDS:
        raise file.too_long()
    if channel is None:
        channel = _speech_channel(file) if sound.channels > 1 else 0
    rate, duration = sound.rate, sound.length(channel) / sound.rate
    if start > duration:
        raise AdaptError(f"{file} ends at {duration:.2f} s, before {start} s")
    if end is not None and end > duration + _OVERSHOOT:
        cut = "%s ends at %.2f s, so a span up to %s s is cut there"
        log.warning(cut, file, duration, end, extra=REPEATS)
    first = round(start * rate)
    return first, None if end is None or end > duration else round(end * rate) - first, channel


def audio_shape(source: Path | bytes) -> AudioShape:
    with _opened(AudioFile.of(source)) as sound:
        return AudioShape(sound.rate, sound.channels, sound.seconds)


def channels_to_hear(source: Path | bytes, language: str | None) -> list[int]:
    """All, or of a film with tracks in several languages, those of one. A notice says which."""
    with _opened(file := AudioFile.of(source)) as sound:
        if choice := chosen_track(sound.tracks, language):
            log.warning("%s %s", file, choice.notice, extra=REPEATS)
        return choice.channels if choice else list(range(sound.channels))


def reading_mark(source: Path | bytes, channel: int | None) -> str:
    """Empty if libsndfile's first channel, or the one that is named, is all of the audio.

    Stored stages are found by their audio's bytes and this mark, so one that was made from less
    is not reused.
    """
    with suppress(AdaptError), _opened(file := AudioFile.of(source)) as sound:
        chosen = _speech_channel(file) if channel is None and sound.channels > 1 else 0
        return " whole" * sound.revised + f" channel {chosen}" * bool(chosen)
    return ""


@contextmanager
def _opened(file: AudioFile) -> Iterator[Sound]:
    try:
        with open_plain(file) as plain:
            if plain:
                file.check_rate(plain.rate)
                seconds = _seconds_if_whole(file) if _may_be_cut(plain) else plain.seconds
            if plain and seconds is not None:
                plain.seconds = seconds
                yield plain
            else:
                from adapt.formats.audio.containers import ContainerSound

                yield ContainerSound(file)
    except soundfile.LibsndfileError as error:
        raise AdaptError(f"{file}: {error.error_string}") from error
    except OSError as error:
        raise AdaptError(f"{file}: {error.strerror}") from error


def _may_be_cut(sound: PlainSound) -> bool:
    return sound.file.format in ("FLAC", "OGG") or sound.file.subtype.startswith("MPEG")


@once_a_file
def _seconds_if_whole(file: AudioFile) -> float | None:
    """None if libsndfile would stop before the end. Where there is doubt, the packets tell."""
    with open_plain(file) as plain:
        assert plain is not None
        if not plain.is_doubtful(file):
            return plain.seconds
        from adapt.formats.audio.containers import survey

        try:
            found = survey(file)
        except AdaptError:
            is_usable = plain.seconds <= MAX_SECONDS and plain.file.format == "MP3"
            return plain.seconds if is_usable else None
        surplus = (found.seconds - plain.seconds) * plain.rate
        if plain.file.format == "FLAC":
            return plain.seconds if abs(surplus) < 1 else None
        slack = _TRIMMED_MP3_SLACK if found.is_trimmed else _MP3_SLACK
        if surplus > slack or plain.seconds > MAX_SECONDS >= found.seconds:
            return None
        return plain.seconds if surplus > -slack else found.seconds


@once_a_file
def _speech_channel(file: AudioFile) -> int:
    """The first, as soon as any stretch of it has speech. Otherwise the one that has most."""
    spoken = defaultdict[int, float](float)
    with _opened(file) as sound:
        step = _JUDGED_SECONDS * sound.rate

        def heard(first: int, channel: int) -> tuple[float, float]:
            samples = torch.from_numpy(sound.read(first, step, channel)).nan_to_num(0, 0, 0)
            peak = float(samples.abs().max()) if len(samples) else 0.0
            return speech_seconds(samples, sound.rate), peak

        for first in range(0, length := sound.length(0), step):
            seconds, peak = heard(first, 0)
            if seconds * sound.rate > _SURE_SHARE * min(step, length - first) and peak > _CROSSTALK:
                return 0
            others = {channel: heard(first, channel) for channel in range(1, sound.channels)}
            candidates = [
                channel
                for channel, (their_seconds, their_peak) in others.items()
                if seconds < _LEAST_SHARE * their_seconds
                or (their_seconds and peak < _CROSSTALK * their_peak)
            ]
            if seconds and not candidates:
                return 0
            for channel in candidates:
                spoken[channel] += others[channel][0]
    if chosen := max(spoken, key=spoken.__getitem__, default=0):
        notice = "%s: the first channel holds no speech, so channel %d is used (counted from 0)"
        log.warning(notice, file, chosen, extra=REPEATS)
    return chosen


def _in_range(file: AudioFile, samples: Tensor, sound: Sound) -> Tensor:
    if not len(samples) or (isinstance(sound, PlainSound) and "PCM" in sound.file.subtype):
        return samples
    if not (peak := float(samples.abs().max())) <= _LOUDEST:
        raise AdaptError(f"{file} holds samples that are NaN, infinite or far beyond full scale")
    if peak <= LOUDEST_FLOAT:
        return samples
    log.warning(
        "%s holds floats on the scale of 16-bit samples, and is scaled down", file, extra=REPEATS
    )
    return samples / INT16_SCALE
