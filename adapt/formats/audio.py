"""Audio files and resampling."""

import io
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import soundfile
import torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.features.spectral import INT16_SCALE, MAX_RATE, MIN_RATE
from adapt.formats.wav_header import Mended, true_size

log = logging.getLogger(__name__)
Seconds = float
MAX_SECONDS = 4 * 3600
_OVERSHOOT = 0.5  # seconds by which a span may pass the end without a word, as in Kaldi
_UNKNOWN_FRAMES = 1 << 62
_BLOCK_VALUES = 1 << 22
_LOUDEST = 1e6  # Float files are sometimes scaled like 16-bit ones; much more would overflow.
_MOST_PHASES = 1000  # of the resampling filter, whose size grows with their square
_RESAMPLED_AT_ONCE, _FILTER_WIDTH = 1 << 20, 16
_SPHERE_HEADER_BYTES = 1024
_SUFFIXES = {".aif", ".aiff", ".au", ".flac", ".mp3", ".ogg", ".opus", ".sph", ".wav"}
_UNREADABLE = ".aac", ".amr", ".m4a", ".webm", ".wma"  # audio all the same, so named as problems


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in (*_SUFFIXES, *_UNREADABLE)


def _visible_files(folder: Path, above: set[Path]) -> Iterator[Path]:
    """Links to folders are followed, but not in circles. A broken link is a file, to be named."""
    if (real := folder.resolve()) not in above:
        for entry in folder.iterdir():
            if not entry.name.startswith("."):
                yield from _visible_files(entry, above | {real}) if entry.is_dir() else [entry]


def audio_files(path: Path) -> list[Path]:
    """The file itself, or the recordings in a folder and below it, in order of their names."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise AdaptError(f"{path}: no such file or folder")
    if not (files := sorted(filter(is_audio, _visible_files(path, set())))):
        raise AdaptError(f"{path} holds no audio files ({' '.join(sorted(_SUFFIXES))})")
    return files


def audio_by_speaker(folder: Path) -> dict[str, list[Path]]:
    """Each subfolder is a speaker, and so is each recording that lies in none."""
    speakers: dict[str, list[Path]] = {}
    for file in audio_files(folder):
        first, *below = file.relative_to(folder).parts or (file.name,)
        speakers.setdefault(first if below else file.stem, []).append(file)
    return speakers


def read_audio(
    source: Path | bytes, start: Seconds = 0.0, end: Seconds | None = None, channel: int = 0
) -> tuple[Tensor, int]:
    """One channel's samples in [-1, 1], from a file or its content, and their rate."""
    name = source if isinstance(source, Path) else "the command's output"
    try:
        if isinstance(source, Path) and not source.is_file():
            raise AdaptError(f"{name}: no such file")
        with _opened(source) as file:
            samples = _read_span(file, f"{name}", start, end, channel)
    except soundfile.LibsndfileError as error:
        raise AdaptError(f"{name}: {_advice(source) or error.error_string}") from error
    except OSError as error:
        raise AdaptError(f"{name}: {error.strerror}") from error
    return samples, file.samplerate


def stated_seconds(source: Path | str) -> Seconds | None:
    """The length that a file's header gives, if any. A command has none."""
    with suppress(soundfile.LibsndfileError, OSError):
        if isinstance(source, Path):
            with _opened(source) as file:
                return file.frames / file.samplerate if file.frames < _UNKNOWN_FRAMES else None
    return None


@contextmanager
def _opened(source: Path | bytes) -> Iterator[soundfile.SoundFile]:
    with source.open("rb", buffering=0) if isinstance(source, Path) else io.BytesIO(source) as raw:
        mend = true_size(raw)
        raw.seek(0)
        whole = os.fsencode(source) if isinstance(source, Path) else raw
        try:
            file = soundfile.SoundFile(Mended(raw, *mend) if mend else whole)
        except TypeError:  # The suffix .raw asks for a rate and an encoding.
            raise AdaptError(f"{source!s}: audio without a header cannot be read") from None
        with file:
            yield file


def _read_span(
    file: soundfile.SoundFile, name: str, start: Seconds, end: Seconds | None, channel: int
) -> Tensor:
    rate, duration = file.samplerate, file.frames / file.samplerate
    if not MIN_RATE <= rate <= MAX_RATE:
        raise AdaptError(f"{name} claims {rate} Hz, outside {MIN_RATE} to {MAX_RATE}")
    if channel >= file.channels:
        raise AdaptError(f"{name} has no channel {channel} (the first is 0)")
    if start > duration:
        raise AdaptError(f"{name} ends at {duration:.2f} s, before {start} s")
    if end is not None and end > duration + _OVERSHOOT:
        log.warning("%s ends at %.2f s, so a span up to %s s is cut there", name, duration, end)
    first = round(start * rate)
    count = (file.frames if end is None or end > duration else round(end * rate)) - first
    # A stream's header may give no length at all, which reads as the largest number.
    if count > MAX_SECONDS * rate and file.frames < _UNKNOWN_FRAMES:
        raise _too_long(name)
    if first:
        file.seek(first)
    blocks, done = [], 0
    while done < count:
        size = min(count - done, _BLOCK_VALUES // file.channels)
        blocks.append(block := torch.from_numpy(_read_block(file, name, size, channel)))
        if (done := done + len(block)) > MAX_SECONDS * rate:
            raise _too_long(name)
        if len(block) < size:
            break
    return blocks[0] if len(blocks) == 1 else torch.cat([torch.empty(0), *blocks])


def _read_block(file: soundfile.SoundFile, name: str, size: int, channel: int) -> np.ndarray:
    if file.subtype == "PCM_16":  # To convert them, libsndfile would read 8 kB at a time.
        integers = file.read(size, dtype="int16", always_2d=True)[:, channel]
        return np.multiply(integers, 1 / INT16_SCALE, dtype=np.float32)
    block = file.read(size, dtype="float32", always_2d=True)[:, channel].copy()
    if not abs(block).max(initial=0) <= _LOUDEST:
        raise AdaptError(f"{name} holds samples that are NaN, infinite or far beyond full scale")
    return block


def _too_long(name: str) -> AdaptError:
    return AdaptError(
        f"{name}: an utterance may last {MAX_SECONDS // 3600} hours; cut it into segments"
    )


def resample(samples: Tensor, rate: int, new_rate: int) -> Tensor:
    if rate == new_rate or samples.numel() == 0:
        return samples
    try:
        from torchaudio.functional import resample as sinc_resample
    except (ImportError, OSError) as error:
        raise AdaptError(
            f"resampling from {rate} to {new_rate} Hz needs torchaudio, which does not load beside "
            f"torch {torch.__version__} ({error}); install matching builds of the two"
        ) from error
    ratio = Fraction(new_rate, rate).limit_denominator(_MOST_PHASES)
    old, new = ratio.denominator, ratio.numerator
    # Pieces start on whole periods of the filter, and overlap by more than its reach.
    step, margin = _RESAMPLED_AT_ONCE // old * old, 2 * _FILTER_WIDTH * old
    pieces = []
    for start in range(0, samples.shape[-1], step):
        first = max(0, start - margin)
        piece = samples[..., first : start + step + margin]
        piece = sinc_resample(piece, old, new, lowpass_filter_width=_FILTER_WIDTH)
        pieces.append(piece[..., (start - first) // old * new :][..., : step // old * new])
    return torch.cat(pieces, dim=-1)


def warn_of_resampling(rates: Iterable[int], new_rate: int) -> None:
    if others := [str(rate) for rate in sorted(set(rates) - {new_rate})]:
        log.warning("Audio at %s Hz was resampled to %d Hz", listing(others), new_rate)


def _advice(source: Path | bytes) -> str | None:
    if isinstance(source, Path):
        if source.suffix.lower() in _UNREADABLE:
            return "this format cannot be read; convert it to FLAC or WAV, as with ffmpeg"
        with source.open("rb") as file:
            source = file.read(_SPHERE_HEADER_BYTES)
    if source.startswith(b"NIST_1A") and b"shorten" in source[:_SPHERE_HEADER_BYTES]:
        return "SPHERE compressed with shorten; convert it with `sph2pipe -f wav`"
    return None
