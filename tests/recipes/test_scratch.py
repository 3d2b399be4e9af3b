import pytest
import torch
from torch.testing import assert_close

from adapt.lazy import Joined, Lazy
from adapt.recipes.engine.scratch import Scratch


def test_lazy_sequences_index_and_slice_like_lists():
    lazy, plain = Lazy(pow, range(7), [2] * 7), [n * n for n in range(7)]
    assert (list(lazy), lazy[-2], list(lazy[1::3])) == (plain, plain[-2], plain[1::3])
    assert list(Joined(lambda: [lazy[:2], [], plain[5:]])) == [0, 1, 25, 36]
    with pytest.raises(IndexError):
        lazy[7]


def test_a_spool_stores_only_what_a_view_shows_and_goes_when_unused(tmp_path):
    scratch = Scratch(tmp_path)
    spool, view = scratch.spool(1), torch.randn(100_000, 2)[:10].T
    spool[0] = {"view": view}
    assert_close(spool[0]["view"], view)
    (path,) = spool.paths
    assert path.stat().st_size < 1000
    del spool
    scratch.spool(1)
    assert not path.exists()
    scratch.close()
    assert not list(tmp_path.iterdir())


def test_what_a_killed_run_left_is_removed_and_a_live_run_is_not_touched(tmp_path):
    live = Scratch(tmp_path)
    (abandoned := live.open().with_name(f"{live.open().name}0")).mkdir()
    Scratch(tmp_path).open()
    assert (live.folder.exists(), abandoned.exists()) == (True, False)
