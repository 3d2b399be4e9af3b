import io
import time

import soundfile

from tests.networks import noise_of


def wav_of(samples):
    soundfile.write(file := io.BytesIO(), samples.numpy(), 16000, format="WAV")
    return file.getvalue()


def noise(seed=0, seconds=1):
    return wav_of(noise_of(seconds, seed))


def new_speaker(server, name="Ann", takes=0):
    """The path of their routes."""
    path = f"api/speakers/{server.call('POST', 'api/speakers', json={'name': name}).json()['id']}"
    for seed in range(takes):
        fields = {"text": ["A CAB", "BAD", "A DAB"][seed % 3], "anyway": "true"}
        assert server.call("POST", f"{path}/takes", files={"file": noise(seed)}, data=fields).ok
    return path


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.02)
    return found
