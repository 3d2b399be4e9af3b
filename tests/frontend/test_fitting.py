import shutil
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from adapt import Frontend
from adapt.data import Demo
from adapt.errors import AdaptError
from adapt.formats.checkpoint import load_checkpoint, save_checkpoint

SMALL = {"basis_cmllr": {"gaussians": 8, "size": 5}, "features": {"cepstra": 4}}


def test_a_folder_is_its_files_with_subfolders_as_speakers(tmp_path, caplog):
    some = [u for u in Demo().train if u.id[-2:] in ("00", "01")][:12]
    for u in some:
        (tmp_path / u.speaker).mkdir(exist_ok=True)
        shutil.copy(u.recording.source, tmp_path / u.speaker)
    files = sorted(tmp_path.glob("*/*"))
    listed = Frontend.fit(files, speakers=[file.parent.name for file in files], settings=SMALL)
    apart = Frontend.fit(files, settings=SMALL)
    (tmp_path / some[0].speaker / "broken.wav").write_text("not audio")
    found = Frontend.fit(tmp_path, settings=SMALL)
    assert_close(found.state_dict(), listed.state_dict())
    assert not apart.steps["basis_cmllr"].means.allclose(listed.steps["basis_cmllr"].means)
    assert "broken.wav" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": ["fmllr"]}, "a step must be one of"),
        ({"steps": ["mvn", "reconstruct"]}, "reconstruct comes first"),
        ({"steps": ["vtln", "reconstruct"]}, "reconstruct then vtln comes first"),
        ({"steps": ["vtln"], "kind": "whisper"}, "vtln has no place"),
        ({"settings": {"mvn": {}}}, "settings for mvn"),
        ({"settings": {"basis_cmllr": {"sise": 3}}}, "sise"),
        ({"speakers": [1, 2]}, "1 recordings came with 2 speakers"),
        ({"audio": [torch.zeros(8000)]}, "at least 10 s of audio"),
        ({"audio": [torch.zeros(2, 8000)]}, r"shape \(samples,\)"),
        ({"audio": "no/such/folder"}, "no such file or folder"),
        ({}, "0.0 that are not digital silence"),
        ({"audio": [0.1 * torch.sin(torch.arange(200_000) * torch.pi / 8)]}, "varies too little"),
        ({"audio": [torch.tensor([0.1, 0, -0.1, 0]).repeat(50_000)]}, "no changes of loudness"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(AdaptError, match=message):
        Frontend.fit(**{"audio": [torch.zeros(200_000)], **arguments})


def test_a_file_cannot_name_a_class_and_a_wrong_folder_is_refused(fitted, tmp_path):
    with pytest.raises(AdaptError, match="not a frontend's folder"):
        Frontend.load(tmp_path)
    fitted("plain").save(tmp_path)
    stored = load_checkpoint(path := tmp_path / "frontend.safetensors")
    stored.details["steps"]["mean"]["kind"] = "torch.nn.Identity"
    save_checkpoint(path, stored)
    with pytest.raises(
        AdaptError, match=r"frontend\.safetensors is not a frontend that this release"
    ):
        Frontend.load(tmp_path)


@torch.no_grad()
def test_a_stored_frontend_still_gives_its_features():
    """`stored` is in format 1, with every kind of step that fitting makes."""
    folder = Path(__file__).with_name("stored")
    expected = load_checkpoint(folder / "expected.safetensors").tensors
    features, _ = Frontend.load(folder)(expected["waveforms"].float() / 32768)
    assert_close(features, expected["features"], atol=5e-3, rtol=1e-3)
