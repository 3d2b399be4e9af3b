import signal
from types import SimpleNamespace

import pytest
import torch

from adapt.recipes.engine.passes import Passes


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
