"""The methods against noise, before tiny random networks."""

from dataclasses import replace
from unittest import mock

import pytest
import soundfile
import torch

import adapt
from adapt import Frontend
from adapt.formats.checkpoint import load_checkpoint
from adapt.recipes.neural.frontend_recogniser import CleanedRecogniser
from adapt.recipes.recognition.recogniser import Hypothesis
from tests.cli.test_degenerate_speech import reconstruction
from tests.commands import run_command
from tests.networks import noise_of

MASK = "adapt=reconstruct", *reconstruction("adapt"), "adapt.clean_snr=99"


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    """Bursts, so that it has pauses."""
    root = tmp_path_factory.mktemp("bursts")
    for number in range(8):
        (folder := root / f"s{number % 2}").mkdir(exist_ok=True)
        bursts = noise_of(2, number) * (0.02 + torch.arange(32000) // 4000 % 2)
        soundfile.write(folder / f"{number}.wav", bursts.numpy(), 16000)
        (folder / f"{number}.txt").write_text("A CAB")
    return root


@pytest.mark.parametrize("model", ["whisper", "ctc"])
def test_a_mask_is_tuned_through_the_network_exported_and_used(toy_run, speech, tmp_path, model):
    def run(*overrides, **how):
        return toy_run(*MASK, f"data.train={speech}", *overrides, model=model, **how)

    assert "holds no reconstruct" in run(name="evaluate", fails=True).status
    assert run("noise.babble=2").results["enrollments"]
    fitted, tuned = (
        load_checkpoint(next(tmp_path.glob(f"stages/{kind}-*"))).tensors
        for kind in ("frontend", "tuned_frontend")
    )
    changed = {name.split(".")[2] for name in fitted if not fitted[name].equal(tuned[name])}
    assert changed == {"estimator"}

    assert ": done in" not in run("adapt.clean_snr=98", name="export").err
    frontend, audio = Frontend.load(tmp_path / "out"), noise_of(1)[None]
    assert frontend.chain["reconstruct"].method.clean_snr == 98
    assert frontend.chain["reconstruct"].method.residue > 0  # as the config for networks has it
    assert frontend.resynthesise(audio).norm() < 0.96 * audio.norm()

    heard, resynthesise = [], Frontend.resynthesise
    source = next(x for x in toy_run.settings(model) if "model.source" in x).removeprefix("model.")
    places = source, f"speech={speech}", f"frontend={tmp_path / 'out'}", f"out={tmp_path / 'text'}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Frontend, "resynthesise", lambda *x: heard.append(x) or resynthesise(*x))
        assert run_command("transcribe", *places).status is None
    assert len(heard) == 8

    def learnt(samples, **options):
        network = adapt.load(source.removeprefix("source="), **options)
        return network.enroll([((samples[0], 16000), "A CAB")], language="en", verify=False)

    behind, raw = learnt(audio, frontend=tmp_path / "out"), learnt(audio)
    assert behind._latest.weights == learnt(frontend.resynthesise(audio))._latest.weights
    assert behind._latest.weights != raw._latest.weights
    assert behind.recordings == raw.recordings


@pytest.mark.parametrize(
    "method",
    [["adapt=mvn_structured", "adapt.classes=2"], ["adapt=reconstruct_by_pauses", *MASK[1:3]]],
)
def test_others_go_before_a_network_whose_own_pass_stays_as_it_was(toy_run, speech, method):
    stock = toy_run("adapt=none", model="ctc").results
    done = toy_run(*method, f"data.train={speech}", model="ctc")
    assert "first_pass: reusing" in done.err
    assert done.results["unadapted"]["errors"] == stock["errors"]
    assert done.results["enrollments"]


@pytest.mark.parametrize(
    ("with_frontend", "without", "told"),
    [
        ("A CAB", "A", "8 errors in 16 words, and 0 behind the frontend. That is a gain"),
        ("BAD", "A CAB", "0 errors in 16 words, and 16 behind the frontend. That is harm"),
    ],
)
def test_fitting_tells_whether_a_frontend_helps(toy_run, speech, with_frontend, without, told):
    """The network is replaced by one whose words depend only on whether its audio was cleaned."""

    def prepare(self, batch, *, adapting):
        return replace(batch, rate=with_frontend if adapting else without)

    def transcribe(self, batch, groups, state):
        return [dict.fromkeys(group, Hypothesis(tuple(batch.rate.split()))) for group in groups]

    settings = "adapt=mvn_structured", "adapt.classes=2", f"data.train={speech}"
    assert "has not been tested" in toy_run(*settings, "test=false", model="ctc").err
    settings += (f"data.dev={speech}",)
    with mock.patch.multiple(CleanedRecogniser, prepare=prepare, transcribe=transcribe):
        said = toy_run(*settings, "test=false", model="ctc").err
    assert f"as recorded, the network makes {told}" in said
    assert f"in babble at 9 dB, the network makes {told}" in said
    assert said.count("warning: On held-back") == 2 * ("harm" in told)
    assert told in toy_run(*settings, model="ctc", name="export").err


def test_what_cannot_go_before_a_network_is_refused(toy_run, toy_whisper, speech, tmp_path):
    assert "for GMM-HMMs" in toy_run("adapt=reconstruct", "adapt.mask=oracle", fails=True).status
    places = f"source={toy_whisper}", f"speech={speech}", f"out={tmp_path / 'enrolled'}"
    assert "adapt export" in run_command("enroll", *places, "adapt=reconstruct").status
