"""How likely each moment of a recording is to be speech, by the network of Silero VAD.

Only the weights in its package are used. Importing that would set torch to one thread, and its
own loop takes one frame at a time.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file
from scipy.ndimage import grey_closing, maximum_filter1d, median_filter
from torch import Tensor, nn
from torch.nn.functional import conv1d, pad

from adapt.errors import require_extra
from adapt.formats.audio import resample

RATE, _FRAME, _CONTEXT = 16000, 512, 64
FRAME_SECONDS = _FRAME / RATE
_STRIDES = 1, 2, 2, 1  # of its four convolutions
_FRAMES_AT_ONCE = 2048
_USUAL_PEAK, _MOST_GAIN = 0.1, 30.0  # It misses very quiet speech, so that is made louder.
_CLICK_FRAMES, _PAUSE_FRAMES, _WORD_FRAMES = 5, 95, 15
SPEECH = 0.5  # the probability from which a frame surely holds it
PERHAPS_SPEECH = 0.15  # A stretch of speech goes on until the probability is below this.


def find_speech(samples: Tensor, rate: int) -> np.ndarray:
    """Each frame's probability, whatever its level: the gain follows the sound around it.

    A pause between louder words keeps their gain, and a click or a loud sentence sets only its own.
    """
    samples = resample(samples.detach().cpu().float(), rate, RATE)
    if not len(samples):
        return np.empty(0, np.float32)
    frames = pad(samples, (0, -len(samples) % _FRAME)).view(-1, _FRAME)
    peaks = maximum_filter1d(lasting_peaks(samples, _FRAME), _WORD_FRAMES)
    gains = (_USUAL_PEAK / grey_closing(peaks, _PAUSE_FRAMES).clip(min=1e-9)).clip(1, _MOST_GAIN)
    louder = (frames * torch.from_numpy(gains)[:, None]).clamp(-1, 1)
    return speech_probabilities(louder.flatten(), RATE).numpy()


def lasting_peaks(samples: Tensor, width: int) -> np.ndarray:
    """Of each frame of so many samples. A click, which is over within two, does not count."""
    frames = pad(samples, (0, -len(samples) % width)).view(-1, width)
    peaks = (frames - frames.mean(1, keepdim=True)).abs().amax(1).numpy()
    return median_filter(peaks, _CLICK_FRAMES)


def runs_of(marked: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each stretch of True."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def frame_powers(channels: Tensor, rate: int, frames: int) -> Tensor:
    """(C, frames), of `channels` (C, samples)."""
    width = round(FRAME_SECONDS * rate)
    whole = pad(channels, (0, frames * width - channels.shape[1]))
    return whole.reshape(len(channels), frames, width).var(2)


@torch.no_grad()
def speech_probabilities(samples: Tensor, rate: int) -> Tensor:
    """(frames,) on the CPU, for `samples` (samples,). A frame lasts `FRAME_SECONDS`."""
    samples = resample(samples.detach().cpu().float(), rate, RATE)
    if not len(samples):
        return torch.empty(0)
    padded = pad(samples, (_CONTEXT, -len(samples) % _FRAME))
    (weights, recurrence), state, found = _network(), None, []
    with torch.autocast("cpu", enabled=False):
        for frames in padded.unfold(0, _CONTEXT + _FRAME, _FRAME).split(_FRAMES_AT_ONCE):
            outputs, state = recurrence(_embeddings(frames, weights), state)
            scores = outputs.relu() @ weights["final_conv.weight"].flatten()
            found.append((scores + weights["final_conv.bias"]).sigmoid())
    return torch.cat(found)


def _embeddings(frames: Tensor, weights: dict[str, Tensor]) -> Tensor:
    """(N, 128), of `frames` (N, 576)."""
    basis = weights["stft_conv.weight"][:, 0]
    pieces = pad(frames, (0, _CONTEXT), "reflect").unfold(1, basis.shape[1], basis.shape[1] // 2)
    hidden = torch.hypot(*(pieces @ basis.T).chunk(2, dim=2)).mT
    for number, stride in enumerate(_STRIDES, 1):
        kernel, bias = (weights[f"conv{number}.{part}"] for part in ("weight", "bias"))
        hidden = conv1d(hidden, kernel, bias, stride, padding=1).relu()
    return hidden[..., 0]


@cache
def _network() -> tuple[dict[str, Tensor], nn.LSTM]:
    require_extra("finding speech", "silero_vad")
    package = find_spec("silero_vad")
    assert package is not None
    weights = load_file(Path(str(package.origin)).parent / "data" / "silero_vad_16k.safetensors")
    recurrence = nn.LSTM(128, 128, device="meta")  # There it draws no random numbers.
    names = recurrence.state_dict()
    stored = {name: weights["lstm_cell." + name.removesuffix("_l0")] for name in names}
    recurrence.load_state_dict(stored, assign=True)
    return weights, recurrence.eval().requires_grad_(False)
