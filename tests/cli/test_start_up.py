"""What makes a command start sooner must change nothing else."""

from types import SimpleNamespace

import pytest

from adapt.kernels import ahead
from tests.commands import run_command


def test_the_loops_are_compiled_ahead_for_the_types_that_a_run_gives_them(tiny_run, tmp_path):
    run = f"run={tmp_path}", f"out={tmp_path}", "model=mono", "trainer.accelerator=cpu"
    assert run_command("train", *tiny_run, *run).status is None
    for loop, signature in ahead.largest_loops():
        assert signature in loop.signatures, loop


@pytest.mark.parametrize("cached", [False, True])
def test_a_helper_starts_only_for_an_empty_cache(monkeypatch, tmp_path, cached):
    ahead.compile_all()
    loops, started = ahead.largest_loops(), []
    if not cached:
        empty = SimpleNamespace(cache_path=str(tmp_path))
        loops = [(SimpleNamespace(stats=empty, py_func=len_of, __name__="len_of"), ())]
    monkeypatch.setattr(ahead, "largest_loops", lambda: loops)
    monkeypatch.setattr(ahead.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(ahead.atexit, "register", started.append)
    ahead.compile_ahead()
    assert len(started) == (not cached)
    for stop in started:
        stop()


def len_of(values):
    return len(values)
