"""What the fifth release wrote for networks opens whole."""

import json
import shutil
from pathlib import Path

import peft
import pytest
import transformers
from safetensors.torch import load_file
from torch.testing import assert_close

import adapt
from tests.commands import run_command
from tests.released import tones


@pytest.fixture(autouse=True)
def _beside_the_stored_files(tmp_path, monkeypatch):
    release = Path(__file__).with_name("stored") / "release_5"
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))
    tones.write_corpus()


def test_an_adapted_folder_is_a_source_and_can_be_enrolled_into_again():
    adapt.load("adapted").export("copy")
    both = (transformers.AutoModelForCTC.from_pretrained(x) for x in ("copy", "adapted"))
    assert_close(*(model.state_dict() for model in both), atol=0, rtol=0)
    before = json.loads(Path("adapted/adapted.json").read_text())
    done = run_command(
        "enroll", "source=ctc", "speech=corpus/u06.wav", "verify=false", "out=adapted"
    )
    assert done.status is None, done.status
    after = json.loads(Path("adapted/adapted.json").read_text())
    assert before.keys() <= after.keys()
    assert before["proof"].keys() <= after["proof"].keys()
    same = "method", "speaker", "seconds", "source", "files"
    assert [after[key] for key in same] == [before[key] for key in same]


def test_an_adapter_keeps_its_weights_and_its_language():
    model = adapt.load("adapter")
    assert model.transcribe("corpus/u09.wav", guard=False).language == "de"
    base = transformers.WhisperForConditionalGeneration.from_pretrained("whisper")
    expected = peft.PeftModel.from_pretrained(base, "adapter").merge_and_unload()
    assert_close(model._network.model.state_dict(), expected.state_dict())


def test_a_prior_with_a_curvature_enrols_and_its_run_needs_no_new_stage():
    places = "source=whisper", "speech=corpus/few", "prior=prior", "out=out", "verify=false"
    done = run_command("enroll", *places, "adapt=auto", "adapt.map.rank=2")
    assert done.status is None, done.status
    assert "left out" not in done.err
    done = run_command("train", *tones.WHISPER_PRIOR, "out=again")
    assert ": done in" not in done.err
    assert_close(*(load_file(f"{folder}/prior.safetensors") for folder in ("again", "prior")))


def test_a_sweep_of_earlier_defaults_is_found_and_its_transcripts_are_reported():
    done = run_command("evaluate", *tones.WHISPER_SWEEP, "out=out")
    assert "Already finished" in done.err
    assert "defaults of an earlier release" in done.err
    assert run_command("report", "sweep", "--out", "report").status is None
    assert "Of 2 utterances" in Path("report/report.html").read_text()
    assert "Already finished" not in run_command("train", *tones.WHISPER_SWEEP, "out=out").err
    assert len(list(Path("sweep").glob("whisper-tune-*"))) == 2
