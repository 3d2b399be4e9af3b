"""The files that libsndfile reads: WAV, FLAC, MP3, Ogg, SPHERE and their like."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile

from adapt.errors import AdaptError
from adapt.features.spectral import INT16_SCALE
from adapt.formats.audio.headers import Mended, flac_ends_as_claimed, is_chained_ogg, true_size
from adapt.formats.audio.sound import AudioFile, Sound
from adapt.formats.files import map_bytes

_BLOCK_VALUES = 1 << 22


class PlainSound(Sound):
    def __init__(self, file: soundfile.SoundFile, *, revised: bool) -> None:
        self.file, self.revised, self.used = file, revised, False
        self.rate, self.channels = file.samplerate, file.channels
        self.seconds = file.frames / file.samplerate

    def length(self, channel: int) -> int:
        return round(self.seconds * self.rate)

    def read(self, first: int, count: int | None, channel: int) -> np.ndarray:
        left = self.file.frames - first if count is None else min(count, self.file.frames - first)
        if left > 0 and (first or self.used):
            self.file.seek(first)
        blocks, self.used = [], True
        while left > 0:
            size = min(left, _BLOCK_VALUES // self.channels)
            blocks.append(block := self._block(size, channel))
            left = left - size if len(block) == size else 0
        return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, "f4"), *blocks])

    def _block(self, size: int, channel: int) -> np.ndarray:
        if self.file.subtype == "PCM_16":  # To convert them, libsndfile would read 8 kB at a time.
            integers = self.file.read(size, dtype="int16", always_2d=True)[:, channel]
            return np.multiply(integers, 1 / INT16_SCALE, dtype=np.float32)
        return self.file.read(size, dtype="float32", always_2d=True)[:, channel].copy()

    def is_doubtful(self, file: AudioFile) -> bool:
        """Whether the header's length may be false. libsndfile stops there without a word."""
        if (kind := self.file.format) not in ("FLAC", "OGG"):
            return self.file.subtype.startswith("MPEG")
        content = map_bytes(file.source) if isinstance(file.source, Path) else file.source
        if kind == "OGG":
            return is_chained_ogg(content) or self.file.frames >= 1 << 62
        return not flac_ends_as_claimed(content, self.file.frames)


@contextmanager
def open_plain(file: AudioFile) -> Iterator[PlainSound | None]:
    """None if libsndfile cannot take it."""
    with file.open() as raw:
        try:
            mend = true_size(raw)
        except AdaptError as error:
            raise AdaptError(f"{file}: {error}") from None
        raw.seek(0)
        is_wav = raw.read(4) == b"RIFF"

        def opened(*, mended: bool) -> soundfile.SoundFile | None:
            raw.seek(0)
            whole = _native_name(file.source) if isinstance(file.source, Path) else raw
            with suppress(soundfile.LibsndfileError, TypeError):  # The suffix .raw asks for a rate.
                return soundfile.SoundFile(Mended(raw, mend) if mended else whole)
            return None

        claimed = None
        if mend and not is_wav and (unmended := opened(mended=False)) is not None:
            with unmended:
                claimed = unmended.frames
        if (mend and not mend.fits) or (sound := opened(mended=bool(mend))) is None:
            yield None
            return
        with sound:
            yield PlainSound(sound, revised=bool(mend) and not is_wav and claimed != sound.frames)


def _native_name(path: Path) -> str | bytes:
    """Elsewhere a name need not be valid text, but Windows reads bytes in its own code page."""
    return str(path) if sys.platform == "win32" else os.fsencode(path)
