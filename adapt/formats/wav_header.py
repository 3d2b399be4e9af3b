"""WAV files whose header claims too little, as when a recorder was stopped or wrote to a pipe."""

import re
import struct
from typing import BinaryIO

_CHUNK = struct.Struct("<4sI")
_RIFF_BYTES = 12
_MOST_CHUNKS = 100
_NAME = re.compile(rb"[A-Za-z0-9_ ]{4}")
_TAGS = b"ID3", b"TAG"  # Taggers append these without a chunk around them.


def true_size(file: BinaryIO) -> tuple[int, bytes] | None:
    """Where the size of the samples stands and what it should be, if more samples follow them."""
    end = file.seek(0, 2)
    file.seek(0)
    if not re.fullmatch(rb"RIFF....WAVE", file.read(_RIFF_BYTES), re.DOTALL):
        return None
    for _ in range(_MOST_CHUNKS):
        if len(header := file.read(_CHUNK.size)) < _CHUNK.size:
            break
        (name, size), start = _CHUNK.unpack(header), file.tell()
        if name == b"data":
            # Writers differ on whether an odd size is padded.
            if any(_ends_samples(file, start + size + pad, end) for pad in {0, size % 2}):
                break
            return start - 4, struct.pack("<I", min(end - start, 0xFFFFFFFF))
        file.seek(start + size + size % 2)
    return None


def _ends_samples(file: BinaryIO, place: int, end: int) -> bool:
    file.seek(place)
    if len(header := file.read(_CHUNK.size)) < _CHUNK.size or header.startswith(_TAGS):
        return True
    name, size = _CHUNK.unpack(header)
    return bool(_NAME.fullmatch(name)) and place + size <= end


class Mended:
    """A view of a file, with `content` at `place`."""

    def __init__(self, file: BinaryIO, place: int, content: bytes) -> None:
        self.file, self.place, self.content = file, place, content
        self.seek, self.tell = file.seek, file.tell

    def read(self, size: int) -> bytes:
        start = self.place - self.tell()
        found = bytearray(self.file.read(size))
        for index, byte in enumerate(self.content, start):
            if 0 <= index < len(found):
                found[index] = byte
        return bytes(found)
