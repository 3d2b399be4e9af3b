"""Headers that claim too little audio, as when a recorder was stopped or wrote to a pipe."""

import mmap
import re
import struct
from typing import BinaryIO, NamedTuple

from adapt.errors import AdaptError

_MOST_CHUNKS = 100
_NAME = re.compile(rb"[A-Za-z0-9_ (][A-Za-z0-9_ )]{3}")
_TAGS = b"ID3", b"TAG"  # Taggers append these without a chunk around them.
_RF64_SIZE, _AU_SIZE = 28, 8  # places
_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
_FIRST_OGG_PAGE = b"OggS\x00\x02"


class _Chunks(NamedTuple):
    """A format that is a row of chunks, each with its name and its size."""

    start: re.Pattern[bytes]  # all that precedes the first chunk
    samples: bytes  # the name of their chunk
    size: struct.Struct
    name_bytes: int = 4
    counted: int = 0  # bytes of a chunk's own header that its size includes
    alignment: int = 2


_WAV = _Chunks(re.compile(rb"(RIFF|RF64)....WAVE", re.DOTALL), b"data", struct.Struct("<I"))
_FORMATS = (
    _WAV,
    _Chunks(re.compile(rb"FORM....AIF[FC]", re.DOTALL), b"SSND", struct.Struct(">I")),
    _Chunks(re.compile(rb"caff....", re.DOTALL), b"data", struct.Struct(">Q"), alignment=1),
    _Chunks(re.compile(rb"riff.{20}wave.{12}", re.DOTALL), b"data", struct.Struct("<Q"), 16, 24, 8),
)


class Mend(NamedTuple):
    place: int
    content: bytes
    fits: bool = True  # false where the true size is too large for its field


def true_size(file: BinaryIO) -> Mend | None:
    """The size of the samples as it should be, if it is not, in WAV, AIFF, CAF, Wave64 or AU."""
    end = file.seek(0, 2)
    file.seek(0)
    head = file.read(40)
    if head.startswith(b".snd") and len(head) == 40:
        offset, size = struct.unpack_from(">II", head, 4)
        return Mend(_AU_SIZE, b"\xff" * 4) if offset + size < end else None
    for form in _FORMATS:
        if (match := form.start.match(head)) and (found := _samples_chunk(file, form, match.end())):
            start, size = found
            place, field = start - form.size.size, form.size
            if head.startswith(b"RF64") and len(head) == 40:
                place, field = _RF64_SIZE, struct.Struct("<Q")
                (size,) = field.unpack_from(head, place)
            # Writers differ on whether an odd size is padded.
            stops = {start + size, start + size + -size % form.alignment}
            unknown = form.size.size == 8 and start + size > end  # as CAF and Wave64 mark it
            if unknown or not any(_ends_samples(file, form, stop, end) for stop in stops):
                true, most = end - start + form.counted, (1 << 8 * field.size) - 1
                return Mend(place, field.pack(min(true, most)), true <= most)
    return None


def _samples_chunk(file: BinaryIO, form: _Chunks, place: int) -> tuple[int, int] | None:
    """Where its content starts, and the size that it claims."""
    for _ in range(_MOST_CHUNKS):
        if (chunk := _chunk_at(file, form, place)) is None:
            break
        (name, size), start = chunk, file.tell()
        if name.startswith(form.samples):
            return start, size
        place = start + size + -size % form.alignment
    return None


def _chunk_at(file: BinaryIO, form: _Chunks, place: int) -> tuple[bytes, int] | None:
    length = form.name_bytes + form.size.size
    if place + length > file.seek(0, 2):
        return None
    file.seek(place)
    header = file.read(length)
    return header[:4], max(0, form.size.unpack_from(header, form.name_bytes)[0] - form.counted)


def _ends_samples(file: BinaryIO, form: _Chunks, place: int, end: int) -> bool:
    if (chunk := _chunk_at(file, form, place)) is None or chunk[0].startswith(_TAGS):
        return True
    if chunk[0] in (b"RIFF", b"FORM"):
        raise AdaptError("it is several files joined byte by byte; join them as audio, as sox does")
    return bool(_NAME.fullmatch(chunk[0])) and place + chunk[1] <= end


class Mended:
    """A view of a file, with a `mend` in place."""

    def __init__(self, file: BinaryIO, mend: Mend | None) -> None:
        self.file, self.mend = file, mend or Mend(0, b"")
        self.seek, self.tell = file.seek, file.tell

    def read(self, size: int) -> bytes:
        start = self.mend.place - self.tell()
        found = bytearray(self.file.read(size))
        for index, byte in enumerate(self.mend.content, start):
            if 0 <= index < len(found):
                found[index] = byte
        return bytes(found)


def flac_ends_as_claimed(content: bytes | mmap.mmap, samples: int) -> bool:
    """Whether it is one stream, which has the last frame that `samples` need and no later one."""
    if not (start := _FLAC_START.search(content)) or _FLAC_START.search(content, start.end()):
        return False
    least, most = struct.unpack_from(">HH", content, start.end())
    if not 0 < least == most or not 0 < (frames := -(-samples // most)) < 0x110000:
        return False

    def has_frame(number: int) -> bool:
        """A frame's header spells its number as UTF-8 spells a character."""
        coded = chr(number).encode(errors="surrogatepass")
        found = re.finditer(rb"(?s)\xff\xf8..(?=(....))", content)
        return any(header[1].startswith(coded) for header in found)

    return has_frame(frames - 1) and not has_frame(frames)


def is_chained_ogg(content: bytes | mmap.mmap) -> bool:
    """Whether another stream follows the first, as in a recording of a broadcast."""
    return content.find(_FIRST_OGG_PAGE, 1) >= 0
