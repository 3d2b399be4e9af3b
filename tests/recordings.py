"""Audio files as phones, browsers and pipes write them, made without an ffmpeg program."""

import io

import av
import numpy as np

RATE = 16000


def voice(seconds, rate=RATE):
    """Harmonics of a wandering pitch, in syllables. No stretch of it is like another."""
    times = np.arange(round(seconds * rate)) / rate
    pitch = 140 + 30 * np.sin(1.3 * times) + 15 * np.sin(4.7 * times)
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    harmonics = sum(np.sin(n * phase) / n for n in range(1, 18))
    return (0.2 * harmonics * np.sin(2 * np.pi * 1.6 * times) ** 4).astype(np.float32)


def hiss(seconds, level=0.0005):
    return level * np.random.default_rng(0).standard_normal(round(seconds * RATE), np.float32)


class _Pipe:
    """A writer cannot go back in it to fill in a length."""

    def __init__(self, content):
        self.write = content.write


def encode(samples, container, codec, rate=RATE, *, piped=False, video=None, **options):
    """`samples` are (samples,) or (channels, samples) at 16 kHz, and are stored at `rate`."""
    channels, content = np.atleast_2d(samples).astype(np.float32), io.BytesIO()
    layout = "mono" if len(channels) == 1 else "stereo"
    with av.open(_Pipe(content) if piped else content, "w", container, options=options) as file:
        if video:
            pictures = file.add_stream(video, 25, width=32, height=32, pix_fmt="yuv420p")
        stream = file.add_stream(codec, rate, layout=layout)
        if codec == "libmp3lame":
            stream.codec_context.options = {"abr": "1", "b": "96k"}
        elif codec == "wmav2":
            stream.codec_context.bit_rate = 96000
        frame = av.AudioFrame.from_ndarray(channels, "fltp", layout)
        frame.rate, frame.pts = RATE, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
        if video:
            picture = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            file.mux([*pictures.encode(picture), *pictures.encode(None)])
    return content.getvalue()
