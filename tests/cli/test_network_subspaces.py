"""The papers' methods on tiny random networks: training, the prior, and `adapt.attach`."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import soundfile
import torch
import transformers
from torch.testing import assert_close

import adapt
from adapt.cli.parsing.default_method import network_forms, with_network_forms
from adapt.errors import AdaptError
from adapt.formats.checkpoint import load_checkpoint
from adapt.neural.core.clips import Clip
from adapt.neural.core.speaker import Speaker
from adapt.neural.families.whisper.network import Whisper
from adapt.neural.methods import optimisation
from adapt.neural.source import NetworkSource
from adapt.neural.speakers.accumulation import accumulate
from tests.cli.network_devices import agreeing_with_the_cpu
from tests.commands import PROJECT, run_command
from tests.networks import noise_of
from tests.released.manuals import python_in

QUICK = [f"adapt.training.voice.{x}" for x in ("epochs=2", "step_seconds=2", "learning_rate=0.01")]
AUTO = "adapt=auto", *QUICK, "adapt.ivectors.gaussians=4", "adapt.ivectors.size=3"
LEARN = "learn=mpe", "learn.epochs=1", "learn.targets=1", "learn.episodes=2"


@pytest.fixture(scope="module", params=["whisper", "ctc", "transducer"])
def trained(request, toy_corpus, tmp_path_factory):
    """The kind of model, its folder, and a prior of `auto`."""
    kind, out = request.param, tmp_path_factory.mktemp("prior")
    source = request.getfixturevalue(f"toy_{kind}")
    settings = (
        f"model={kind}",
        f"model.source={source}",
        f"run={out}",
        f"out={out}",
        "++model.guard=false",
        "model.verify=false",
        "model.verdict=false",
    )
    assert run_command("train", *toy_corpus, *settings, *AUTO, "enroll=cross").status is None
    return kind, source, out


def prior_of(folder):
    return load_checkpoint(folder / "out" / "prior.safetensors").tensors


def test_a_name_means_the_networks_form_only_with_a_network():
    typed = ["model=whisper,ctc", "adapt=nmf,tune,eigenvoice_nmf", "out=auto"]
    assert with_network_forms(typed)[1:] == [
        "adapt=network/nmf,tune,network/eigenvoice_nmf",
        typed[2],
    ]
    for others in (["adapt=auto"], ["model=sat,ctc", "adapt=auto"]):
        assert with_network_forms(others) == others


@pytest.mark.parametrize(
    "name", sorted(network_forms() - {"auto", "map", "pooled_voice", "reconstruct"})
)
def test_each_method_trains_and_adapts(toy_run, toy_ctc, tmp_path, name):
    small = ["adapt.ivectors.gaussians=4"] * ("rdlt" in name or name == "everyone")
    results = toy_run(f"adapt={name}", *QUICK, *small, "enroll=cross", model="ctc").results
    assert results["config"]["adapt"]["name"] == name
    assert [enrollment["seconds"] for enrollment in results["enrollments"].values()] == [2] * 4
    assert not results["fallbacks"]
    source = NetworkSource(str(toy_ctc), tmp_path / "out")
    network, space, clip = source.load(None), source.space(), Clip(noise_of(1, 2), "BAD")
    state = space(accumulate(space, network, [[clip]])).detach()

    def loss(coefficients):
        view = network.as_speaker(Speaker(space=space, coefficients=coefficients))
        return float(view.text_costs(clip.samples, [clip.text]))

    # These speakers are all noise, so their iVectors are near 0, and only the direction counts.
    assert abs(loss(state / state.norm()) - loss(0 * state)) > 1e-3
    if space.prior_weight is not None:  # It read the transcript, so it goes downhill.
        assert loss(0.1 * state) < loss(0 * state) < loss(-0.1 * state)


def test_a_prior_gives_the_words_of_its_run_and_serves_each_of_its_terms(
    toy_run, trained, tmp_path
):
    kind, _, prior = trained
    given = f"model.prior={prior}", "enroll=cross"
    done = toy_run("adapt=auto", *given, model=kind, name="evaluate")
    assert (tmp_path / "out" / "hyp.txt").read_text() == (prior / "hyp.txt").read_text()
    assert (
        done.results["unadapted"] == json.loads((prior / "results.json").read_text())["unadapted"]
    )
    assert not toy_run("adapt=nmf", *given, model=kind, name="evaluate").results["fallbacks"]
    lacking = toy_run("adapt=ivector_rdlt", *given, model=kind, name="evaluate", fails=True)
    assert "holds no mean voice" in lacking.status


@pytest.mark.parametrize("trained", ["whisper"], indirect=True)
def test_the_experiment_gives_a_row_for_each_method(toy_run, trained, tmp_path):
    toy_run("experiment=networks_all", f"model.prior={trained[2]}", "enroll.utterances=1")
    rows = [json.loads(x.read_text()) for x in tmp_path.glob("sweeps/networks/**/results.json")]
    names = {row["config"]["adapt"]["name"] for row in rows}
    assert names == {"tune"} | network_forms() - {"everyone", "pooled_voice", "reconstruct"}


@pytest.mark.parametrize("trained", ["whisper"], indirect=True)
def test_the_manuals_three_lines_run(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("adapt.neural.enrol.checks.misfits", lambda *_: [])  # It is noise.
    shutil.copytree(trained[2], "PRIOR")
    for seed, name in enumerate(["one.wav", "two.wav"]):
        soundfile.write(name, noise_of(1, seed).numpy(), 16000)
    names = {"adapt": adapt, "model": load(*trained[:2]), "features": torch.randn(2, 80, 3000)}
    examples = python_in((PROJECT / "docs" / "guides" / "priors.md").read_text())
    exec(next(code for code in examples if "adapt.attach" in code), names)
    assert len(names["tokens"]) == 2


@pytest.mark.parametrize("criterion", ["likelihood", "mpe"])
def test_learning_trains_the_terms_and_leaves_the_weights(
    toy_run, trained, tmp_path, criterion, monkeypatch
):
    # A random Whisper ends no text of its N-best list, and would have no errors to lower.
    monkeypatch.setattr(Whisper, "n_best", lambda *_: ["A CAB", "BAD", "A BAD CAB"])
    kind, _, prior = trained
    given = "adapt=auto", f"model.prior={prior}", f"learn={criterion}", "learn.epochs=1"
    given += "learn.targets=1", "learn.episodes=2", "enroll=cross"
    assert "trained with this" in toy_run(*given, model=kind, name="evaluate", fails=True).status
    toy_run(*given, "test=false", model=kind)
    old, new = load_checkpoint(prior / "prior.safetensors").tensors, prior_of(tmp_path)
    assert new.keys() == old.keys()
    changed = {name for name in old if not torch.equal(old[name], new[name])}
    assert all(name.startswith(("space terms", "space means")) for name in changed)
    assert {name.split(".")[1] for name in changed if "terms" in name} == {
        name.split(".")[1] for name in old if name.startswith("space terms")
    }
    assert "learnt: reusing" in toy_run(*given, model=kind, name="evaluate").err


@pytest.mark.parametrize("trained", ["ctc"], indirect=True)
def test_learning_one_term_does_not_overwrite_a_prior_of_many(toy_run, trained, tmp_path):
    prior = shutil.copytree(trained[2], tmp_path / "prior")
    given = "adapt=nmf", f"model.prior={prior}", "learn=likelihood", "learn.epochs=1", "test=false"
    assert "holds only the parts" in toy_run(*given, model="ctc").err
    assert "another `out`" in toy_run(*given, f"out={prior}", model="ctc", fails=True).status


def test_map_goes_on_from_a_plain_mean_voice(toy_run, toy_ctc, toy_corpus, tmp_path):
    assert "name its prior" in toy_run("adapt=map", model="ctc", fails=True).status
    toy_run("adapt=mean_voice", "test=false", f"out={tmp_path / 'voice'}", model="ctc")
    speech = f"speech={toy_corpus[1].partition('=')[2]}/train/s0"
    enrol = (
        "enroll",
        f"source={toy_ctc}",
        speech,
        "adapt=map",
        "verify=false",
        f"out={tmp_path}/new",
    )
    assert "model.prior=" in run_command(*enrol, f"prior={tmp_path / 'voice'}").status
    given = "adapt=map", f"model.prior={tmp_path / 'voice'}", "enroll=cross"
    assert not toy_run(*given, model="ctc").results["fallbacks"]
    assert run_command(*enrol, f"prior={tmp_path / 'out'}").status is None


def test_a_stopped_training_resumes_to_the_same_prior(toy_run, tmp_path, monkeypatch):
    toy_run(*AUTO, "test=false", f"run={tmp_path / 'whole'}", model="ctc")
    whole, save = prior_of(tmp_path), optimisation.Optimisation.save

    def save_and_stop(training, **options):
        save(training, **options)
        if training.done == 2:
            raise AdaptError("stopped")

    monkeypatch.setattr(optimisation, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(optimisation.Optimisation, "save", save_and_stop)
    toy_run(*AUTO, "test=false", model="ctc", fails=True)
    assert "Resuming after 2 of" in toy_run(*AUTO, "test=false", model="ctc").err
    assert_close(prior_of(tmp_path), whole)


def test_two_processes_and_mixed_precision_train(toy_run, tmp_path):
    command = [sys.executable, PROJECT / "train.py", *toy_run.settings("ctc"), *AUTO]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [*command, "trainer.devices=2", "enroll=cross", *LEARN],
        capture_output=True,
        env=environment,
    )
    assert done.returncode == 0, done.stderr.decode()
    toy_run(*AUTO, *LEARN, "+trainer.precision=bf16-mixed", "seed=1", "enroll=cross")
    assert all(value.isfinite().all() for value in prior_of(tmp_path).values())


@pytest.mark.parametrize("model", ["whisper", "ctc"])
@pytest.mark.parametrize("device", ["pretend", pytest.param("real", marks=pytest.mark.gpu)])
def test_a_gpu_gives_the_cpus_words(toy_run, model, device, tmp_path):
    overrides = (
        *AUTO,
        *LEARN,
        "enroll=cross",
        "+adapt.terms.rdlt={_target_:adapt.neural.speakers.JointRdlt,size:2,regions:2}",
    )[: None if model == "ctc" else -1]  # Without that last term, `map` is taken too.
    assert not agreeing_with_the_cpu(toy_run, device, tmp_path, *overrides, model=model)[
        "fallbacks"
    ]


def load(kind, folder, **options):
    head = {"whisper": "SpeechSeq2Seq", "ctc": "CTC", "transducer": "TDT"}[kind]
    return getattr(transformers, f"AutoModelFor{head}").from_pretrained(folder, **options)


@torch.no_grad()
def outputs(model, source, seeds=(0, 1)):
    extractor = transformers.AutoFeatureExtractor.from_pretrained(source)
    audio = [noise_of(1, seed).numpy() for seed in seeds]
    (inputs, *_) = extractor(audio, sampling_rate=16000, return_tensors="pt").values()
    encoder = model.get_encoder() if model.config.is_encoder_decoder else model
    return encoder(inputs.to(model.dtype))[0].float()


def test_attaching_enrolling_folding_and_detaching(trained, tmp_path):
    kind, source, prior = trained
    model = load(kind, source).train()
    speech, said = [noise_of(1, 2), noise_of(2, 3)], ["A CAB", "BAD"]
    with adapt.attach(model, prior) as speaker:
        first = speaker.enroll(speech, said, verify=False)
        assert all(module.training for module in model.modules())
        assert all(x.requires_grad and x.grad is None for x in model.parameters() if x.ndim == 3)
        second = speaker.enroll(speech)
        each = [(speaker.use(x), outputs(model.eval(), source))[1] for x in (first, second)]
        assert not torch.equal(*each)
        speaker.use(torch.cat([first, second]))
        assert_close(
            outputs(model, source), torch.stack([each[0][0], each[1][1]]), atol=1e-3, rtol=0
        )
        with pytest.raises(AdaptError, match="2 states cannot serve 3"):
            outputs(model, source, range(3))
    assert_close(outputs(model, source), outputs(load(kind, source), source), atol=0, rtol=0)
    with pytest.raises(AdaptError, match="no longer attached"):
        speaker.enroll(speech)
    with adapt.attach(model, prior) as speaker:
        speaker.use(first)
        speaker.fold()
    model.save_pretrained(tmp_path)
    assert_close(outputs(load(kind, tmp_path), source), each[0], atol=2e-3, rtol=0)


def test_a_refinement_lasts_until_another_speaker_is_chosen_and_folds(trained):
    kind, source, prior = trained
    speaker = adapt.attach(model := load(kind, source), prior)
    given = {"recordings": noise_of(1, 2), "transcripts": "BAD", "verify": False}
    state, plain = speaker.enroll(**given), outputs(model, source)
    assert_close(speaker.enroll(**given, refine=True), state)
    refined = outputs(model, source)
    assert (refined - plain).abs().max() > 0.02
    with pytest.raises(AdaptError, match="refine needs transcripts"):
        speaker.enroll(noise_of(1, 2), refine=True)
    assert_close(outputs(model, source), refined)
    speaker.use(state)
    assert_close(outputs(model, source), plain)
    speaker.enroll(**given, refine=True)
    speaker.fold()
    assert_close(outputs(model, source), refined, atol=2e-3, rtol=0)


def test_without_a_speaker_each_utterance_adapts_to_itself_and_a_stream_adds_up(trained):
    kind, source, prior = trained
    speaker = adapt.attach(model := load(kind, source), prior)
    in_one_pass, both = outputs(model, source), speaker.enroll([noise_of(1, 0), noise_of(1, 1)])
    second = speaker.enroll(noise_of(1, 1))
    assert_close(outputs(model, source)[1], in_one_pass[1], atol=2e-3, rtol=0)
    assert (speaker.enroll(noise_of(1, 0), keep=1) - both).norm() < 0.01 * (second - both).norm()


def test_choosing_a_speaker_forgets_the_statistics_of_the_last(trained):
    speaker = adapt.attach(load(*trained[:2]), trained[2])
    alone = speaker.enroll(noise_of(1, 0))
    speaker.enroll(noise_of(2, 3))
    speaker.use(alone)
    assert_close(speaker.enroll(noise_of(1, 0), keep=1), alone)


def test_a_profile_stands_on_a_prior_and_is_refused_without_it(trained, tmp_path):
    kind, source, prior = trained
    model = adapt.load(source, prior=prior)
    profile = model.enroll([((noise_of(1, 2), 16000), "BAD")], verify=False)
    with pytest.raises(AdaptError, match=f"is for {source} with the prior .*, not for {source}. "):
        adapt.load(source).transcribe((noise_of(1), 16000), profile=profile)
    model.export(tmp_path, profile=profile)
    assert not torch.allclose(
        outputs(load(kind, tmp_path), source), outputs(load(kind, source), source)
    )


def test_a_model_in_half_precision_enrols_and_stays_so(trained):
    kind, source, prior = trained
    speaker = adapt.attach(model := load(kind, source, dtype=torch.bfloat16), prior)
    with torch.inference_mode():
        assert speaker.enroll(noise_of(1, 2), "BAD", verify=False).isfinite().all()
    assert outputs(model, source).isfinite().all()
    assert {x.dtype for x in model.parameters()} == {torch.bfloat16}


def test_the_command_writes_the_model_that_attaching_gives(trained, toy_corpus, tmp_path):
    kind, source, prior = trained
    recording = f"{toy_corpus[1].partition('=')[2]}/train/s0/0.wav"
    places = f"source={source}", f"speech={recording}", f"out={tmp_path}", "verify=false"
    assert "needs a prior" in run_command("enroll", *places, "adapt=auto").status
    unread = "adapt=auto", "adapt.prior_weight=null", f"prior={prior}"
    assert "words were not read" in run_command("enroll", *places, *unread).out
    adapt.attach(model := load(kind, source), prior).enroll(recording)
    assert_close(outputs(load(kind, tmp_path), source), outputs(model, source), atol=2e-3, rtol=0)


def test_a_long_enrolment_goes_on_to_tune(toy_run, trained):
    kind, _, prior = trained
    given = "adapt=auto", f"model.prior={prior}", "enroll=cross", "adapt.tuning.learning_rate=0.3"
    brief, long = (
        toy_run(*given, f"adapt.tuning_from={seconds}", model=kind, name="evaluate").results
        for seconds in (3, 2)
    )
    assert brief["speakers"] == json.loads((prior / "results.json").read_text())["speakers"]
    assert long["speakers"] != brief["speakers"]
