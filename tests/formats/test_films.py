"""A film's sound is that of one language, and keeps the film's times."""

import av
import numpy as np
import pytest

from adapt.formats.audio import channels_to_hear, read_audio
from tests.recordings import RATE, voice

SPEECH = voice(3).astype(np.float32)


def write_film(path, codec, tracks, starts=(0,)):
    """`tracks` are pairs of a language and whether it is the default one. Each has the speech at
    the `starts`, in seconds, and no packets between them.
    """
    with av.open(path, "w") as film:
        pictures = film.add_stream("mpeg2video", 25, width=32, height=32, pix_fmt="yuv420p")
        sounds = [film.add_stream(codec, RATE, layout="mono") for _ in tracks]
        for stream, (language, is_default) in zip(sounds, tracks, strict=True):
            stream.metadata["language"] = language
            stream.disposition = int(is_default)
        packets = []
        for number in range(25 * (max(starts) + 3)):
            picture = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            picture.pts = number
            packets += pictures.encode(picture)
        packets += pictures.encode(None)
        for stream in sounds:
            for start in starts:
                encoder = av.CodecContext.create(codec, "w")
                encoder.sample_rate, encoder.layout, encoder.format = (
                    RATE,
                    "mono",
                    stream.codec_context.format,
                )
                frame = av.AudioFrame.from_ndarray(SPEECH[None], "fltp", "mono")
                frame.rate, frame.pts = RATE, start * RATE
                for packet in (*encoder.encode(frame), *encoder.encode(None)):
                    packet.stream = stream
                    packets.append(packet)
        film.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))


@pytest.mark.parametrize("suffix", ["ts", "mkv"])
@pytest.mark.parametrize("starts", [(5,), (0, 8)])
def test_sound_that_starts_late_or_drops_out_keeps_its_time(tmp_path, suffix, starts):
    write_film(path := tmp_path / f"film.{suffix}", "mp2", [("eng", True)], starts)
    samples, rate = read_audio(path)
    loud = np.flatnonzero(np.abs(samples.numpy()) > 0.02) / rate
    first = np.flatnonzero(np.abs(SPEECH) > 0.02)[0] / RATE
    onsets = [loud[0], *loud[1:][np.diff(loud) > 3]]
    assert onsets == pytest.approx([start + first for start in starts], abs=0.1)


@pytest.mark.parametrize(
    ("tracks", "language", "channels"),
    [
        ([("eng", False), ("ger", True)], None, [1]),
        ([("eng", True), ("ger", False)], None, [0]),
        ([("eng", True), ("ger", False)], "de", [1]),
        ([("eng", False), ("ger", True)], "fr", [1]),
        ([("eng", True), ("eng", False)], None, [0, 1]),  # perhaps the sides of a call
    ],
)
def test_one_language_track_is_chosen_with_a_notice(tmp_path, caplog, tracks, language, channels):
    write_film(path := tmp_path / "film.mkv", "mp2", tracks)
    assert channels_to_hear(path, language) == channels
    assert (f"only track {channels[0] + 1}" in caplog.text) == (len(channels) == 1)
