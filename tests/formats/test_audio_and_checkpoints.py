import errno
import os

import numpy as np
import pytest
import soundfile
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats import checkpoint
from adapt.formats.audio import read_audio, resample
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint

SAMPLE = Checkpoint({"a": torch.arange(6.0).view(2, 3).T, "none": torch.empty(0, 3)}, {"é": [1]})


def tone(rate):
    return 0.5 * torch.sin(2 * torch.pi * 440 * torch.arange(rate).double() / rate).float()


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "NIST"])
def test_a_span_of_one_channel(tmp_path, kind):
    soundfile.write(tmp_path / "a", np.stack([np.zeros(8000), tone(8000)], 1), 8000, format=kind)
    samples, rate = read_audio(tmp_path / "a", 0.25, 0.5, channel=1)
    assert rate == 8000
    assert_close(samples, tone(8000)[2000:4000], atol=1e-4, rtol=0)


def test_resampling_keeps_a_tone():
    assert_close(
        resample(tone(44100), 44100, 16000)[50:-50], tone(16000)[50:-50], atol=2e-3, rtol=0
    )


def test_bad_audio_is_named(tmp_path):
    (tmp_path / "old.sph").write_bytes(b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten")
    soundfile.write(tmp_path / "nan.wav", np.full(9, np.nan), 8000, subtype="FLOAT")
    for name, cause in {
        "absent.wav": "no such file",
        "old.sph": "sph2pipe",
        "nan.wav": "NaN",
    }.items():
        with pytest.raises(AdaptError, match=f"{name}.*{cause}"):
            read_audio(tmp_path / name)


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
