"""Speed of a stored frontend on one core, beside that of its own filterbank.

python -m benchmarks.frontend_speed FRONTEND SPEECH
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch.nn.utils.rnn import pad_sequence

from adapt import Frontend
from adapt.data.readers.sources import read_speech
from adapt.formats.audio import resample

UTTERANCES = 96


@torch.no_grad()
def main(folder: str, speech: str) -> None:
    torch.set_num_threads(1)
    frontend, utterances = Frontend.load(folder), read_speech(Path(speech))
    chosen = utterances[:: max(1, len(utterances) // UTTERANCES)][:UTTERANCES]
    audio = sorted((resample(*u.load(), frontend.sample_rate) for u in chosen), key=len)

    def speed(module: Callable[..., object], size: int) -> float:
        groups = (audio[start : start + size] for start in range(0, len(audio), size))
        batches = [
            (pad_sequence(group, True), torch.tensor(list(map(len, group)))) for group in groups
        ]
        module(*batches[0])
        started = time.process_time()
        for batch in batches:
            module(*batch)
        return sum(map(len, audio)) / frontend.sample_rate / (time.process_time() - started)

    for size in (1, 8):
        whole, filterbank = speed(frontend, size), speed(frontend.fbank, size)
        print(f"batches of {size}: {whole:.0f} times real time; the filterbank: {filterbank:.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
