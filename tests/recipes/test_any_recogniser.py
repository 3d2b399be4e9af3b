"""The commands with a recogniser that has no lexicon, graph, frames or states."""

import json

import pytest
import soundfile
import torch

from adapt.cli.models import ModelKind
from adapt.recipes.recognition.listening import listen_to_waveforms
from adapt.recipes.recognition.recipe import Recipe
from adapt.recipes.recognition.recogniser import Hypothesis, Recogniser
from adapt.report.results import read_results
from tests.commands import run_command

LEVELS = {"soft": 1, "loud": 2}
GAINS = {"ann": 0.1, "bo": 0.2}  # Unadapted, all that bo says seems loud.


class Loudness(Recogniser):
    """An utterance is one word, and a speaker's state the level between soft and loud."""

    adapts = True

    def modules(self):
        return []

    def listen(self, utterances, noise, run, passes):
        return listen_to_waveforms(utterances, 8000, noise, passes)

    def first_pass_inputs(self, speech):
        return ["loudness", speech.id]

    def transcribe(self, batch, groups, state):
        return [
            {i: Hypothesis(("loud" if batch.samples[i].std() > edge else "soft",)) for i in group}
            for group, (edge, _) in zip(groups, state or [(0.15, 0)] * len(groups), strict=True)
        ]

    def align(self, batch, groups, state):
        return [{i: Hypothesis(batch.utterances[i].words) for i in group} for group in groups]

    def enroll(self, batch, sources, protocol):
        gains = [
            [batch.samples[i].std() / LEVELS[x.words[0]] for i, x in g.items()] for g in sources
        ]
        return [(1.5 * sum(gain) / len(gain), len(gain) / 4) for gain in gains]

    def describe(self, state):
        return [{"seconds": seconds, "fallback": None} for _, seconds in state]

    def save(self, out, enrolled):
        return {}


class Toy(ModelKind, Recipe):
    def recipe(self, config, workspace):
        return self

    def load(self, *, train):
        pass

    def recogniser(self):
        return Loudness()

    def inputs_id(self):
        return "toy"


@pytest.fixture
def settings(tmp_path):
    for speaker, gain in GAINS.items():
        (folder := tmp_path / "test" / speaker).mkdir(parents=True)
        for number, word in enumerate(["soft", "loud"] * 2):
            tone = 2**0.5 * gain * LEVELS[word] * torch.arange(2000).sin()
            soundfile.write(folder / f"{number}.wav", tone.numpy(), 8000)
            (folder / f"{number}.txt").write_text(word)
    soundfile.write(tmp_path / "hiss.wav", torch.randn(8000).numpy() / 9, 8000)
    model = "model._target_=tests.recipes.test_any_recogniser.Toy"
    return model, "data=kaldi", f"data.root={tmp_path}", f"run={tmp_path}", f"out={tmp_path}/out"


def test_protocols_noise_and_the_unadapted_pass(settings, tmp_path):
    def errors(*overrides):
        done = run_command("evaluate", *settings, *overrides)
        assert done.status is None, done.status
        results = json.loads((tmp_path / "out" / "results.json").read_text())
        return results["unadapted"]["errors"], results["errors"]

    assert errors("enroll=cross", "enroll.utterances=1") == (2, 0)
    assert errors("enroll=utterance") == (2, 2)
    assert errors("enroll=utterance", f"noise.path={tmp_path}/hiss.wav", "noise.snr=-6") == (4, 4)


def test_a_sweep_its_report_and_the_check_of_a_corpus(settings, tmp_path):
    assert (
        run_command("train", "-m", *settings, "enroll=cross", "enroll.utterances=1,2").status
        is None
    )
    assert [result.enrolment_seconds for result in read_results([tmp_path / "sweeps"])] == [
        0.25,
        0.5,
    ]
    assert "No problems" in run_command("check", *settings, "data.train=test").out
    assert run_command("check", *settings[1:], "data.train=test").status == "error: 1 problem"


def test_a_target_that_is_no_kind_of_model_is_refused(settings):
    done = run_command("train", *settings, "model._target_=adapt.methods.Map")
    assert "is not a kind of model" in done.status
