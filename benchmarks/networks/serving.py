"""`adapt serve` as a process of its own, for the benchmarks that are its clients."""

import io
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import openai
import psutil
import soundfile
from torch import Tensor

from benchmarks.networks.speech import RATE


@contextmanager
def serving(*settings: str) -> Iterator[tuple[openai.OpenAI, Callable[[], float]]]:
    """A client, and a function that gives the server's memory in MB."""
    command = [sys.executable, "-c", "from adapt.cli.commands import serve; serve()", "port=0"]
    with subprocess.Popen([*command, *settings], stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(
                x[0] for line in process.stderr or () if (x := re.search(r"http://\S+/v1", line))
            )
            http = openai.DefaultHttpxClient(trust_env=False)
            client = openai.OpenAI(base_url=url, api_key="none", max_retries=0, http_client=http)
            yield client, lambda: psutil.Process(process.pid).memory_info().rss / 1e6
        finally:
            process.terminate()


def wav_of(samples: Tensor) -> bytes:
    soundfile.write(file := io.BytesIO(), samples.numpy(), RATE, format="WAV")
    return file.getvalue()
