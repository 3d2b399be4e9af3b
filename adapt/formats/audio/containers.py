"""Everything else that holds audio, video included, through the FFmpeg inside PyAV."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import av
import numpy as np

from adapt.errors import AdaptError
from adapt.formats.audio.headers import Mended, true_size
from adapt.formats.audio.sound import MAX_SECONDS, AudioFile, NamedBytes, Sound, once_a_file
from adapt.formats.audio.tracks import Track

log = logging.getLogger(__name__)
MAX_RECORDING_SECONDS = 24 * 3600
# No playlists, which would make FFmpeg open other files or addresses.
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nistsphere,ogg,rm,shn,tta,voc,w64,wav,wv"
)
_TIMED = "matroska", "mov", "flv", "mpeg"  # In these, a gap between timestamps is a silence.
_BROADCAST_JUMP = -1.0, 600.0  # seconds; beyond these, a broadcast's clock has started anew
_LEAST_GAP = 0.1  # seconds
_IN_MEMORY_BYTES = 1 << 24
_SAMPLE_BYTES = 4
_RECENT = 16  # decoded channels, which wait on disk for their next segment


class Survey(NamedTuple):
    """What the packets tell without being decoded."""

    tracks: tuple[Track, ...]
    rate: int  # of the first track
    seconds: float  # of the longest
    is_trimmed: bool  # whether the decoder is told to drop the encoder's delay


@once_a_file
def survey(file: AudioFile) -> Survey:
    with _opened(file) as container:
        streams = [
            stream
            for stream in container.streams.audio
            if stream.codec_context and stream.codec_context.channels
        ]
        if not streams:
            raise AdaptError(f"{file} has no audio track that can be read")
        file.check_rate(rate := streams[0].codec_context.rate)
        timed, ticks = _is_timed(container), dict.fromkeys((stream.index for stream in streams), 0)
        units = {stream.index: float(stream.time_base) for stream in streams}
        origins = {index: round(_origin(container) / unit) for index, unit in units.items()}
        for packet in container.demux(streams):
            if (index := packet.stream_index) in ticks:
                start = (
                    packet.pts - origins[index]
                    if timed and packet.pts is not None
                    else ticks[index]
                )
                if _is_a_new_clock(container, (start - ticks[index]) * units[index]):
                    origins[index], start = origins[index] + start - ticks[index], ticks[index]
                ticks[index] = max(ticks[index], start) + (packet.duration or 0)
                if ticks[index] * units[index] > MAX_RECORDING_SECONDS:
                    raise _too_long(file)
        return Survey(
            tuple(map(_track_of, streams)),
            rate,
            max(ticks[index] * unit for index, unit in units.items()),
            bool(streams[0].start_time),
        )


class ContainerSound(Sound):
    """Seeking is not exact in most containers, so a channel is decoded once, from its start."""

    revised = True

    def __init__(self, file: AudioFile) -> None:
        self.file, self.survey = file, survey(file)
        self.rate, self.seconds = self.survey.rate, self.survey.seconds
        self.tracks = self.survey.tracks
        self.channels = sum(track.channels for track in self.survey.tracks)

    def length(self, channel: int) -> int:
        return _decoded(self.file, channel).length(self.file, self.survey)

    def read(self, first: int, count: int | None, channel: int) -> np.ndarray:
        decoded = _decoded(self.file, channel)
        left = max(0, decoded.length(self.file, self.survey) - first)
        return decoded.read(first, left if count is None else min(left, count))


class _Decoded:
    """One channel. Of the threads that ask for it, the first decodes it."""

    def __init__(self, channel: int) -> None:
        self.lock, self.store = threading.Lock(), SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self.channel = channel
        self.count: int | None = None

    def __del__(self) -> None:
        self.store.close()

    def length(self, file: AudioFile, found: Survey) -> int:
        with self.lock:
            if self.count is None:
                # Packets may claim less time than they decode to.
                most = max(MAX_SECONDS, 1.1 * found.seconds) * found.rate
                self.store.seek(0)
                for block in _blocks(file, found, self.channel):
                    self.store.write(block.tobytes())
                    if self.store.tell() > _SAMPLE_BYTES * most:
                        raise file.too_long()
                self.count = self.store.tell() // _SAMPLE_BYTES
            return self.count

    def read(self, first: int, count: int) -> np.ndarray:
        samples = np.empty(count, np.float32)
        with self.lock:
            self.store.seek(_SAMPLE_BYTES * first)
            self.store.readinto(samples.view(np.uint8).data)
        return samples


def _decoded(file: AudioFile, channel: int) -> _Decoded:
    """An upload's audio is private, so it lasts no longer than the upload does."""
    if not isinstance(file.source, NamedBytes):
        return _recently_decoded(file, channel)
    if channel not in file.source.decoded:
        file.source.decoded[channel] = _Decoded(channel)
    return file.source.decoded[channel]


@lru_cache(_RECENT)
def _recently_decoded(_: AudioFile, channel: int) -> _Decoded:
    return _Decoded(channel)


def _blocks(file: AudioFile, found: Survey, channel: int) -> Iterator[np.ndarray]:
    """The samples at the survey's rate, though a track may change its rate or its channels."""
    places = [(track.stream, n) for track in found.tracks for n in range(track.channels)]
    (index, channel), done = places[channel], 0
    with _opened(file) as container:
        origin = _origin(container) if _is_timed(container) else None
        frames = _frames(file, container, container.streams[index])
        for _, alike in groupby(frames, lambda x: (x.rate, x.format.name, x.layout.name)):
            resampler = av.AudioResampler("flt", rate=found.rate)
            for frame in _then_none(alike):
                if origin is not None and frame is not None and frame.time is not None:
                    gap = round((frame.time - origin) * found.rate) - done
                    if _is_a_new_clock(container, gap / found.rate):
                        origin += gap / found.rate
                    elif gap > _LEAST_GAP * found.rate:
                        done += gap
                        for start in range(0, gap, found.rate):
                            yield np.zeros(min(found.rate, gap - start), np.float32)
                for part in resampler.resample(frame):
                    columns = part.to_ndarray().reshape(part.samples, -1)
                    done += part.samples
                    yield columns[:, min(channel, columns.shape[1] - 1)]


def _frames(file: AudioFile, container: Any, stream: Any) -> Iterator[Any]:
    packets = damaged = 0
    for packet in container.demux(stream):
        packets += bool(packet.size)
        try:
            yield from packet.decode()
        except av.FFmpegError:
            damaged += 1
    if 2 * damaged > packets:
        raise AdaptError(f"{file}: its audio is damaged, or protected against copying")
    if damaged:
        log.warning(
            "%s: %d of its %d packets are damaged, and were skipped", file, damaged, packets
        )


def _then_none(frames: Iterator[Any]) -> Iterator[Any]:
    """None makes a resampler give what it still holds."""
    yield from frames
    yield None


@contextmanager
def _opened(file: AudioFile) -> Iterator[Any]:
    """FFmpeg gets no name, so the content alone decides the format. It decodes no picture."""
    with file.open() as raw:
        mend = true_size(raw)
        raw.seek(0)
        settings = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
        if mend and not mend.fits:
            settings["ignore_length"] = "1"
        source: Any = Mended(raw, mend)
        # Before version 19, which lacks this option, PyAV refuses tags that are not UTF-8.
        is_strict = int(av.__version__.partition(".")[0]) < 19
        tags: dict[str, Any] = {"metadata_errors": "ignore"} if is_strict else {}
        try:
            with av.open(
                source,
                "r",
                options={"max_pixels": "1"},
                container_options=settings,
                **tags,
            ) as container:
                yield container
        except av.FFmpegError as error:
            raise AdaptError(f"{file}: {_advice(file, error)}") from error


def _is_timed(container: Any) -> bool:
    return container.format.name.startswith(_TIMED)


def _is_a_new_clock(container: Any, jump: float) -> bool:
    """As where two recordings of a broadcast were joined. The `jump` is in seconds."""
    earliest, latest = _BROADCAST_JUMP
    return not earliest < jump < latest and container.format.name.startswith("mpeg")


def _track_of(stream: Any) -> Track:
    is_default = bool(stream.disposition & av.stream.Disposition.default)
    return Track(stream.index, stream.codec_context.channels, stream.language, is_default)


def _origin(container: Any) -> float:
    return (container.start_time or 0) / av.time_base


def _too_long(file: AudioFile) -> AdaptError:
    hours = MAX_RECORDING_SECONDS // 3600
    return AdaptError(f"{file}: a compressed recording may last {hours} hours; cut it in parts")


def _advice(file: AudioFile, error: av.FFmpegError) -> str:
    with file.open() as raw:
        head = raw.read(1024)
    if not head:
        return "it is empty"
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        return "SPHERE compressed with shorten; convert it with `sph2pipe -f wav`"
    if head[4:8] == b"ftyp":
        return "this MP4 is damaged, or lacks its index, as when a recorder is stopped too soon"
    if str(file).lower().endswith((".raw", ".pcm")):
        return "audio without a header cannot be read"
    return f"it is damaged, or not in a known format of audio ({error.strerror})"
