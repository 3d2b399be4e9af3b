"""Audio from a pipe, which is read while it is written."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from adapt.errors import AdaptError

_MOST_BYTES = 1 << 16


def raw_pieces(pipe: BinaryIO) -> Iterator[bytes]:
    """Whatever has come, as soon as it has. The `pipe` must have no buffer of its own."""
    return iter(lambda: pipe.read(_MOST_BYTES), b"")


def decoded_pieces(pipe: BinaryIO, rate: int) -> Iterator[np.ndarray]:
    """One channel at that `rate`, of any format that says what it is before its sound."""
    import av

    # Its defaults would wait for five seconds of sound.
    options = {"probesize": "4096", "analyzeduration": "1", "ignore_length": "1"}
    resampler = av.AudioResampler("flt", "mono", rate)
    try:
        with av.open(pipe, "r", options=options | {"protocol_whitelist": "none"}) as container:
            for frame in container.decode(audio=0):
                yield from (x.to_ndarray()[0].clip(-1, 1) for x in resampler.resample(frame))
        yield from (x.to_ndarray()[0].clip(-1, 1) for x in resampler.resample(None))
    except (av.FFmpegError, IndexError) as error:
        raise AdaptError(
            f"cannot read the pipe as audio ({error}). Send WAV, FLAC or Ogg, or give "
            "--sample-rate for bare samples of 16 bits in one channel"
        ) from None
