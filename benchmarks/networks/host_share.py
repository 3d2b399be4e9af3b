"""As `benchmarks.host_share`, for the Python API: an enrolment, and a long transcription.

    python -m benchmarks.networks.host_share SPLIT SOURCE ENROLLED_SECONDS TRANSCRIBED_SECONDS

The speech is of the split's first speaker. Finding speech runs on the CPU beside any device, so
its torch operations count as the host's.
"""

import sys
from pathlib import Path

import torch

import adapt
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.device_clock import device_clock
from benchmarks.host_share import HEADING, row
from benchmarks.networks.long_audio import joined
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE


def main(split: str, source: str, enrolled: str, transcribed: str) -> None:
    torch.set_num_threads(1)
    keep_freed_memory()
    (reader,), model = readers_of(Path(split), "0:1"), adapt.load(source, device="cpu")
    speech, recording = reader.speech(float(enrolled)), joined(reader)[0][: int(transcribed) * RATE]
    jobs = {
        "Enrolment": lambda: model.enroll(speech, language=reader.language),
        "Long transcription": lambda: model.transcribe((recording, RATE), language=reader.language),
    }
    print(HEADING)
    with device_clock() as clock:
        clock.in_step = True
        for name, job in jobs.items():
            print(row(name, job, clock), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
