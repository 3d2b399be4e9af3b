"""A program that follows the manual of any release still works."""

import pkgutil
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import soundfile
import torch
import transformers

import adapt
from adapt.cli.objects import build, build_plain, method_settings
from adapt.data import Demo
from adapt.neural.methods.tuning import Schedule
from benchmarks.networks.minutes import without_verdict
from tests.commands import PROJECT
from tests.released.manuals import COMMANDS, MANUALS, STORED, first_job

PAGES = {
    "\n".join(blocks): f"{version} {page}"
    for version, manual in MANUALS.items()
    for page, blocks in manual["python"].items()
}
# The changelog has the upgrade step for each.
GONE = {"adapt.recipes.neural.attaching.Attachment"}


def test_every_earlier_release_is_here():
    changelog = (PROJECT / "CHANGELOG.md").read_text("utf-8").splitlines()
    assert {line[3:] for line in changelog if line.startswith("## ")} - MANUALS.keys() == {
        tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["version"]
    }


def test_the_names_of_its_reference_are_there():
    for name in {name for manual in MANUALS.values() for name in manual["names"]} - GONE:
        assert pkgutil.resolve_name(name) is not None


def test_its_commands_are_installed_and_build_their_methods():
    scripts = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["scripts"]
    for command, *arguments in map(shlex.split, COMMANDS):
        assert scripts[f"adapt-{command}"] == f"adapt.cli.commands:{command}"
        config = first_job(command, *arguments)
        is_swept = any(word.startswith("experiment=") for word in arguments)
        if "adapt" in config and not is_swept and (settings := method_settings(config.adapt)):
            assert isinstance(build_plain(settings), torch.nn.Module)
        if "enroll" in config:
            build(config.enroll, "name")


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """With all that the examples name. A random Whisper and its prior stand in for real ones."""
    monkeypatch.chdir(tmp_path)
    release = STORED.with_name("release_5")
    for name in ("PRIOR", "everyone"):
        shutil.copytree(release / "prior", name)
    for name in ("openai/whisper-tiny", "my-whisper"):
        shutil.copytree(release / "whisper", name)
    Path("my-whisper/adapted.json").write_text("{}")
    Path("recordings").mkdir()
    for number, utterance in enumerate(Demo().train[::40]):
        shutil.copy(utterance.recording.source, f"recordings/{number}.wav")
        Path(f"recordings/{number}.txt").write_text("A cab.")
    for name in ("one.wav", "two.wav", "note.m4a"):
        shutil.copy(f"recordings/{len(name) % 3}.wav", name)
    monkeypatch.setattr("adapt.neural.enrol.checks.misfits", lambda *_: [])
    monkeypatch.setattr(Schedule, "of", lambda *_: Schedule(1, 0.001))
    model = transformers.WhisperForConditionalGeneration.from_pretrained("openai/whisper-tiny")
    extractor = transformers.AutoFeatureExtractor.from_pretrained("openai/whisper-tiny")
    audio, rate = soundfile.read("one.wav")
    features = extractor(audio, sampling_rate=rate, return_tensors="pt").input_features
    return {"__name__": __name__, "adapt": adapt, "model": model, "features": features}


@pytest.mark.parametrize("code", PAGES, ids=PAGES.values())
def test_its_python_runs(code, users_folder):
    before = dict(users_folder)
    with without_verdict():  # Other tests have it, and a random network makes it slow.
        exec(code, users_folder)
    assert users_folder.keys() - before.keys() - {"__builtins__"}
