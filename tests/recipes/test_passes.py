import signal
import threading
from types import SimpleNamespace

import pytest
import torch

from adapt.lazy import Lazy
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.reading_ahead import ReadingAhead
from tests import pretend_cuda


def test_a_request_to_terminate_ends_a_pass_with_a_failing_status():
    seen = []

    def step(batch):
        seen.append(batch)
        signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit) as stop:
        Passes().map("pass", step, [1, 2, 3])
    assert (stop.value.code, seen) == (143, [1])


@pytest.mark.parametrize(
    ("device", "chosen", "native", "expected"),
    [
        ("cpu", "32-true", True, {}),
        ("cuda", "32-true", True, {"precision": "bf16-mixed"}),
        ("cuda", "32-true", False, {"precision": "16-mixed"}),
        ("cuda", "64-true", True, {}),
    ],
)
def test_mixed_precision_is_for_cuda_alone(monkeypatch, device, chosen, native, expected):
    strategy = SimpleNamespace(root_device=torch.device(device))
    trainer = SimpleNamespace(world_size=1, precision=chosen, strategy=strategy)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: native)
    assert Passes(lambda **_: trainer).mixed_precision() == expected


def test_the_next_batch_is_read_while_one_is_used_and_a_failure_comes_in_its_turn():
    prepared = [threading.Event() for _ in range(3)]
    batches = iter(ReadingAhead(Lazy(lambda n: [0, 1][n], range(3)), lambda n: prepared[n].set()))
    assert next(batches) == 0
    assert prepared[1].wait(30)
    assert next(batches) == 1
    with pytest.raises(IndexError):
        next(batches)
    assert list(ReadingAhead([])) == []


def test_on_a_gpu_lightning_takes_its_batches_from_the_reading_thread():
    batches = Lazy(lambda n: (n, threading.current_thread().name), range(3))
    with pretend_cuda.PretendCuda():
        passes = Passes(lambda **options: pretend_cuda.trainer("auto", **options))
        found = passes.map("reading", lambda batch: batch, batches)
    assert found == [(n, "adapt-reading_0") for n in range(3)]
