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
_GAIN_REACH = _CLICK_FRAMES + _PAUSE_FRAMES + _WORD_FRAMES  # on either side of a frame
_State = tuple[Tensor, Tensor] | None
SPEECH = 0.5  # the probability from which a frame surely holds it
PERHAPS_SPEECH = 0.15  # A stretch of speech goes on until the probability is below this.


class VoiceDetector:
    """Each frame's probability, whatever its level and however the audio is cut into pieces.

    The gain follows the sound around a frame: a pause between louder words keeps their gain, and a
    click or a loud sentence sets only its own. So the last seconds' `probabilities` may yet change.
    """

    def __init__(self, rate: int) -> None:
        self._rate, self.probabilities = rate, np.empty(0, np.float32)
        self._samples = torch.empty(0)  # of the frames that may change, behind `_history` others
        self._history = self._unsettled = 0
        self._state: _State = None  # before those that may change

    def feed(self, samples: Tensor) -> None:
        if not len(samples := resample(samples.detach().cpu().float(), self._rate, RATE)):
            return
        audio = torch.cat([self._samples, samples])
        frames = pad(audio, (0, -len(audio) % _FRAME)).view(-1, _FRAME)
        peaks = maximum_filter1d(lasting_peaks(audio, _FRAME), _WORD_FRAMES)
        gains = (_USUAL_PEAK / grey_closing(peaks, _PAUSE_FRAMES).clip(min=1e-9)).clip(
            1, _MOST_GAIN
        )
        louder = (frames * torch.from_numpy(gains)[:, None]).clamp(-1, 1).flatten()
        inputs = pad(louder, (_CONTEXT, 0)).unfold(0, _CONTEXT + _FRAME, _FRAME)
        stop = max(self._history, len(frames) - _GAIN_REACH)
        settled, self._state = _probabilities(inputs[self._history : stop], self._state)
        earlier = self.probabilities[: len(self.probabilities) - self._unsettled]
        self.probabilities = np.concatenate(
            [earlier, settled, _probabilities(inputs[stop:], self._state)[0]]
        )
        self._history, self._unsettled = min(stop, _GAIN_REACH), len(frames) - stop
        self._samples = audio[(stop - self._history) * _FRAME :].clone()

    def forget(self, frames: int) -> None:
        """The first so many of its `probabilities`."""
        self.probabilities = self.probabilities[frames:]


def find_speech(samples: Tensor, rate: int) -> np.ndarray:
    """Each frame's probability, in a whole recording (samples,)."""
    (detector := VoiceDetector(rate)).feed(samples)
    return detector.probabilities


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
def _probabilities(frames: Tensor, state: _State) -> tuple[np.ndarray, _State]:
    """Of `frames` (N, 576), with the state of the recurrence before them and after them."""
    (weights, recurrence), found = _network(), [torch.empty(0)]
    with torch.autocast("cpu", enabled=False):
        for some in frames.split(_FRAMES_AT_ONCE) if len(frames) else ():
            outputs, state = recurrence(_embeddings(some, weights), state)
            scores = outputs.relu() @ weights["final_conv.weight"].flatten()
            found.append((scores + weights["final_conv.bias"]).sigmoid())
    return torch.cat(found).numpy(), state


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
