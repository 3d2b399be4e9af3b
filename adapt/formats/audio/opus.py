"""Compressing speech, with the libopus inside PyAV. That in soundfile's wheel is far slower."""

import io

from torch import Tensor


def opus_bytes(samples: Tensor, rate: int, bits_a_second: int) -> bytes:
    """An Ogg file of `samples` (samples,), at a rate that Opus has, such as 16,000 Hz."""
    import av  # It takes a tenth of a second, and most commands write no audio.

    rows = samples.float().clamp(-1, 1).numpy(force=True)[None]
    frame, file = av.AudioFrame.from_ndarray(rows, format="flt", layout="mono"), io.BytesIO()
    frame.sample_rate, frame.pts = rate, 0
    with av.open(file, "w", format="ogg") as container:
        stream = container.add_stream("libopus", rate=rate)
        stream.codec_context.layout, stream.codec_context.bit_rate = "mono", bits_a_second
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()
