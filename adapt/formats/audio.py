"""Audio files and resampling."""

import io
from pathlib import Path

import soundfile
import torch
from torch import Tensor

from adapt.errors import AdaptError

Seconds = float
_SPHERE_HEADER_BYTES = 1024
_SUFFIXES = {".aif", ".aiff", ".au", ".flac", ".mp3", ".ogg", ".opus", ".sph", ".wav"}


def audio_files(path: Path) -> list[Path]:
    """The file itself, or the recordings in a folder and below it, in order of their names."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise AdaptError(f"{path}: no such file or folder")
    named = (file for file in path.rglob("[!.]*") if file.suffix.lower() in _SUFFIXES)
    if not (files := sorted(file for file in named if file.is_file())):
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
    if isinstance(source, Path) and not source.is_file():
        raise AdaptError(f"{name}: no such file")
    try:
        with soundfile.SoundFile(
            source if isinstance(source, Path) else io.BytesIO(source)
        ) as file:
            rate, first = file.samplerate, round(start * file.samplerate)
            if first > file.frames:
                raise AdaptError(f"{name} ends at {file.frames / rate:.2f} s, before {start} s")
            if first:
                file.seek(first)
            count = -1 if end is None else round(end * rate) - first
            channels = file.read(count, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise AdaptError(f"{name}: {_advice(source) or error.error_string}") from error
    if channel >= channels.shape[1]:
        raise AdaptError(f"{name} has no channel {channel} (the first is 0)")
    samples = torch.from_numpy(channels[:, channel].copy())
    if not samples.isfinite().all():
        raise AdaptError(f"{name} holds samples that are NaN or infinite")
    return samples, rate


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
    return sinc_resample(samples, rate, new_rate, lowpass_filter_width=16)


def _advice(source: Path | bytes) -> str | None:
    if isinstance(source, Path):
        try:
            with source.open("rb") as file:
                source = file.read(_SPHERE_HEADER_BYTES)
        except OSError as error:
            return error.strerror
    if source.startswith(b"NIST_1A") and b"shorten" in source[:_SPHERE_HEADER_BYTES]:
        return "SPHERE compressed with shorten; convert it with `sph2pipe -f wav`"
    return None
