import signal

import pytest

from adapt.recipes.engine.passes import Passes


def test_a_request_to_terminate_ends_a_pass_with_a_failing_status():
    seen = []

    def step(batch):
        seen.append(batch)
        signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit) as stop:
        Passes().map("pass", step, [1, 2, 3])
    assert (stop.value.code, seen) == (143, [1])
