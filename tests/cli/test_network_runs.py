"""`train.py` and `evaluate.py` with tiny random networks."""

import signal
from dataclasses import replace
from pathlib import Path

import pytest
from torch.testing import assert_close

import adapt
from adapt.formats.checkpoint import load_checkpoint
from adapt.neural.methods import optimisation
from adapt.recipes.neural import voice_training
from tests.cli.network_devices import agreeing_with_the_cpu
from tests.commands import PROJECT, run_command
from tests.networks import write_whisper

VOICE = "adapt=mean_voice", "adapt.epochs=8", "adapt.step_seconds=2", "adapt.learning_rate=0.01"


@pytest.fixture
def run(toy_run):
    return toy_run


@pytest.mark.parametrize(("model", "default"), [("whisper", "tune"), ("ctc", "tune_ctc")])
def test_every_protocol_works_in_noise_and_shares_the_first_pass(run, model, default):
    def seconds(*overrides):
        done = run("noise.babble=2", *overrides, model=model, name="evaluate")
        assert done.results["config"]["adapt"]["name"] == default
        assert done.results["unadapted"]["errors"] == stock["errors"]
        assert "first_pass: reusing" in done.err
        return [enrollment["seconds"] for enrollment in done.results["enrollments"].values()]

    stock = run("noise.babble=2", "adapt=none", model=model).results
    assert (stock["words"], stock["normaliser"]) == (12, "basic")
    assert ("without_loops" in stock) == (model == "whisper")
    assert seconds("enroll=cross") == [2] * 4
    assert seconds("enroll=cross", "enroll.seconds=0.1", "enroll.rounds=2") == [1] * 4
    assert seconds("enroll=cross", "enroll.utterances=0") == [0] * 4
    assert seconds("enroll=utterance", "enroll.supervised=true") == [1] * 8
    assert len(seconds("enroll=speaker")) == 2
    assert "first_pass: done" in run("adapt=none", model=model).err


def test_unsupervised_enrolment_never_reads_a_transcript(run, toy_corpus, tmp_path):
    unsure = "adapt.untranscribed=null", "adapt.least_confidence=0", "adapt.learning_rate=0.05"
    assert all(
        enrollment["seconds"]
        for enrollment in run(*unsure, model="ctc").results["enrollments"].values()
    )
    with_transcripts = (tmp_path / "out" / "hyp.txt").read_text()
    for path in (root := PROJECT / toy_corpus[1].partition("=")[2] / "train").glob("*/*.wav"):
        (bare := tmp_path / "bare" / path.relative_to(root)).parent.mkdir(
            parents=True, exist_ok=True
        )
        bare.symlink_to(path)
    run(*unsure, f"data.test={tmp_path / 'bare'}", model="ctc")
    assert (tmp_path / "out" / "hyp.txt").read_text() == with_transcripts


@pytest.mark.parametrize("kind", ["whisper", "ctc", "transducer"])
def test_lists_divide_the_speech_and_the_words_are_those_of_the_api(run, kind, tmp_path, request):
    root = Path(request.getfixturevalue("toy_corpus")[1].partition("=")[2], "train")
    (tmp_path / "enroll.list").write_text("s0-2\ns0-0\ns0-4\n")
    (tmp_path / "eval.list").write_text("s0-6\n")
    lists = f"enroll.sources={tmp_path}/enroll.list", f"enroll.targets={tmp_path}/eval.list"
    done = run("enroll=list", *lists, "model.language=en", "adapt.learning_rate=0.02", model=kind)
    assert (done.results["words"], done.results["enrollments"]["s0"]["seconds"]) == (1, 3)
    model = adapt.load(request.getfixturevalue(f"toy_{kind}"))
    speech = [(root / f"s0/{n}.wav", (root / f"s0/{n}.txt").read_text()) for n in (2, 0, 4)]
    method = replace(model._network.defaults.tuning, learning_rate=0.02)
    request.getfixturevalue("_no_verdict")
    profile = model.enroll(speech, language="en", method=method, verify=False)
    ours, stock = model.transcribe(
        [root / "s0/6.wav"] * 2, profile=[profile, None], language="en", guard=False
    )
    assert (
        (tmp_path / "out/hyp.txt").read_text().split()[1:]
        == ours.text.split()
        != stock.text.split()
    )
    (tmp_path / "eval.list").write_text("s0-6\ns0-0\n")
    assert "line 2: s0-0 is also in" in run("enroll=list", *lists, model=kind, fails=True).status


@pytest.mark.parametrize("outcome", ["better", "worse"])
def test_an_evaluation_drops_what_its_verdict_finds_harmful(run, monkeypatch, outcome):
    verdict = adapt.Verdict(outcome, "held back")
    monkeypatch.setattr("adapt.neural.enrol.trial.verdict_of", lambda *_: verdict)
    found = run("enroll=cross", "adapt.learning_rate=0.05", "model.verdict=true", model="ctc")
    assert {x["verdict"] for x in found.results["enrollments"].values()} == {outcome}
    is_stock = found.results["letter_errors"] == found.results["unadapted"]["letter_errors"]
    assert is_stock == (outcome == "worse")


def test_a_sweep_says_when_a_budget_of_speech_was_not_met(run):
    done = run("-m", "enroll=cross", "enroll.utterances=1", "enroll.seconds=1,60", model="ctc")
    assert "enroll.seconds is 60, but 4 of 4 enrolments had less speech: 1 s" in done.err
    assert "60 (1 used)" in " ".join(done.out.split())


def test_a_sweep_is_reported_and_not_repeated(run, tmp_path):
    grid = "-m", "enroll=cross", "enroll.utterances=1,2", "model.language=en"
    assert run(*grid).results["normaliser"] == "english"
    assert run(*grid, name="evaluate").err.count("Already finished") == 2
    assert run_command("report", tmp_path / "sweeps", "--out", tmp_path / "report").status is None
    assert (tmp_path / "report" / "enrolment.svg").exists()


@pytest.mark.parametrize("model", ["whisper", "ctc"])
def test_a_mean_voice_is_trained_once_and_its_prior_gives_the_same_words(run, model, tmp_path):
    assert "holds no mean voice" in run(*VOICE, model=model, name="evaluate", fails=True).status
    trained = run(*VOICE, "logger=csv", model=model)
    words = (tmp_path / "out" / "hyp.txt").read_text()
    assert trained.results["letter_errors"] < trained.results["unadapted"]["letter_errors"]
    assert "loss" in next(tmp_path.glob("logs/*/*/metrics.csv")).read_text()
    assert "mean_voice: reusing" in run(*VOICE, model=model, name="evaluate").err
    run("adapt=none", f"model.prior={tmp_path / 'out'}", model=model)
    assert (tmp_path / "out" / "hyp.txt").read_text() == words


def test_a_mean_voice_of_no_strength_is_the_start_and_is_searched_alike(run, tmp_path):
    run(*VOICE, "test=false")
    voice = run(*VOICE, "adapt.strength=0", "model.fast=false", name="evaluate")
    words = (tmp_path / "out" / "hyp.txt").read_text()
    assert voice.results["letter_errors"] == voice.results["unadapted"]["letter_errors"]
    run("adapt=none", "model.fast=false")
    assert (tmp_path / "out" / "hyp.txt").read_text() == words
    run("adapt=none", "model.fast=false", "model.beams=1")
    assert (tmp_path / "out" / "hyp.txt").read_text() != words


def test_a_stopped_training_resumes_to_the_same_weights(run, tmp_path, monkeypatch):
    def weights():
        return load_checkpoint(tmp_path / "out" / "prior.safetensors").tensors

    def failing(self, step, number):
        if number == 3:
            raise MemoryError
        if self.optimisation.done == 4:
            signal.raise_signal(signal.SIGTERM)
        return training_step(self, step, number)

    run(*VOICE, "test=false", f"run={tmp_path / 'unbroken'}")
    expected, training_step = weights(), voice_training.VoiceTraining.training_step
    with monkeypatch.context() as patch:
        patch.setattr(optimisation, "SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(voice_training.VoiceTraining, "training_step", failing)
        assert "too little memory" in run(*VOICE, "test=false", fails=True).status
        patch.setattr(optimisation, "SECONDS_BETWEEN_SAVES", 3600)
        terminated = run(*VOICE, "test=false", fails=True)
    assert (terminated.status, "Resuming after 3 of" in terminated.err) == (143, True)
    assert "Resuming after 5 of" in run(*VOICE, "test=false").err
    assert_close(weights(), expected, atol=0, rtol=0)
    assert not list(tmp_path.glob("stages/*.progress"))


def test_mixed_precision_trains(run):
    results = run(*VOICE, "+trainer.precision=bf16-mixed", "trainer.accelerator=cpu").results
    assert results["letter_errors"] < results["unadapted"]["letter_errors"]


@pytest.mark.parametrize("model", ["whisper", "ctc"])
@pytest.mark.parametrize("device", ["pretend", pytest.param("real", marks=pytest.mark.gpu)])
def test_a_gpu_gives_the_cpus_words(run, model, device, tmp_path):
    for method in (["enroll=cross"], [], VOICE):
        results = agreeing_with_the_cpu(run, device, tmp_path, *method, model=model)
        assert not (results["fallbacks"] and method)
    assert results["letter_errors"] < results["unadapted"]["letter_errors"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["adapt=cmllr"], "adapt=cmllr is for GMM-HMMs"),
        (["adapt=suta"], "needs a CTC model"),
        (["learn=mpe"], "has no bases for `learn`"),
        (["model.language=klingon"], "no language klingon, only"),
        (["normaliser=french"], "normaliser must be one of"),
        (["model.beams=0"], "beams must be a number above 0"),
        (["model.beams=wide"], "beams must be a whole number"),
        (["adapt.rank=0"], "rank must be a number above 0"),
    ],
)
def test_mistakes_are_named(run, overrides, message):
    assert message in run(*overrides, fails=True).status


def test_a_model_or_a_prior_of_another_kind_is_refused(run, toy_ctc, tmp_path):
    assert "is a model for model=ctc" in run(f"model.source={toy_ctc}", fails=True).status
    assert "is for model=whisper or" in run_command("train", "adapt=tune", f"run={tmp_path}").status
    run(*VOICE, "test=false")
    other = f"model.source={write_whisper(tmp_path / 'other', seed=1)}"
    assert "is not a prior for" in run(other, f"model.prior={tmp_path / 'out'}", fails=True).status
