import contextlib
import errno
import os

import pytest
import safetensors.torch
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats import checkpoint
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from tests.formats.test_kaldi_archives import Marker

SAMPLE = Checkpoint({"a": torch.arange(6.0).view(2, 3).T, "none": torch.empty(0, 3)}, {"é": [1]})


def test_a_checkpoint_comes_back_whole(tmp_path):
    save_checkpoint(tmp_path / "c", SAMPLE)
    assert_close(load_checkpoint(tmp_path / "c").tensors, SAMPLE.tensors)
    assert load_checkpoint(tmp_path / "c").details == SAMPLE.details


@pytest.mark.parametrize("damage", [lambda b: b[:-3], lambda b: b[:-1] + b"\1", lambda b: b""])
def test_a_damaged_checkpoint_is_refused_by_name(tmp_path, damage):
    path = tmp_path / "model"
    save_checkpoint(path, SAMPLE)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(AdaptError, match="model is damaged"):
        load_checkpoint(path)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 99)
        save_checkpoint(tmp_path / "c", SAMPLE)
    with pytest.raises(AdaptError, match="format version 99"):
        load_checkpoint(tmp_path / "c")


def test_a_full_disk_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    save_checkpoint(tmp_path / "c", SAMPLE)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(AdaptError, match="No space left"):
        save_checkpoint(tmp_path / "c", Checkpoint({}))
    assert [path.name for path in tmp_path.iterdir()] == ["c"]
    assert load_checkpoint(tmp_path / "c").details == SAMPLE.details


def test_a_pickle_is_not_run(tmp_path):
    torch.save({"a": Marker(tmp_path / "ran")}, tmp_path / "model")
    with pytest.raises(AdaptError, match="model is damaged"):
        load_checkpoint(tmp_path / "model")
    assert not (tmp_path / "ran").exists()


@given(at=st.floats(0, 0.999), noise=st.binary(min_size=1, max_size=3))
def test_any_damage_is_refused_or_changes_nothing(tmp_path_factory, at, noise):
    save_checkpoint(path := tmp_path_factory.getbasetemp() / "checkpoint", SAMPLE)
    content, at = path.read_bytes(), int(at * path.stat().st_size)
    path.write_bytes(content[:at] + noise + content[at + len(noise) :])
    with contextlib.suppress(AdaptError):
        assert_close((found := load_checkpoint(path)).tensors, SAMPLE.tensors)
        assert found.details == SAMPLE.details


def test_large_tensors_are_written_in_parts_and_read_in_rows(tmp_path):
    whole, path = torch.arange(30, dtype=torch.int16).view(10, 3), tmp_path / "c"
    save_checkpoint(path, Checkpoint(SAMPLE.tensors, parts={"rows": whole.split([3, 0, 7])}))
    assert_close(safetensors.torch.load_file(path), SAMPLE.tensors | {"rows": whole})
    stored = load_checkpoint(path, on_disk=["rows"])
    assert stored.tensors.keys() == SAMPLE.tensors.keys()
    assert_close(list(stored.on_disk["rows"].split([1, 0, 9])), list(whole.split([1, 0, 9])))
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    with pytest.raises(AdaptError, match="wrong checksum"):
        load_checkpoint(path, on_disk=["rows"])
