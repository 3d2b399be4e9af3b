"""Kaldi's SAT system on AN4, from its folder."""

import json
import shutil

import kaldiio
import numpy as np
import pytest
import soundfile
import torch
from torch.testing import assert_close

from adapt import Frontend
from adapt.data import An4
from adapt.errors import AdaptError
from adapt.formats.kaldi import read_model
from adapt.formats.kaldi.experiment import KaldiExperiment
from adapt.formats.kaldi.writing import mixtures_bytes
from adapt.formats.model_folders import open_model
from adapt.formats.text import read_table
from tests.commands import run_command
from tests.formats.test_kaldi import TEXT_MODEL


@pytest.fixture(scope="module")
def speech(shared, kaldi, tmp_path_factory):
    """The speaker `fcaw` as a Kaldi folder, with the keys of Kaldi's outputs."""
    folder = tmp_path_factory.mktemp("fcaw")
    utterances = [
        u for u in An4(shared / "data" / "an4", url="", sha256="").test if u.speaker == "fcaw"
    ]
    keys = {next(key for key in kaldi.features if u.id.endswith(key)): u for u in utterances}
    for key, utterance in keys.items():
        soundfile.write(folder / f"{key}.wav", utterance.load()[0].numpy(), 16000)
    for name, value in {"wav.scp": "{0}.wav", "utt2spk": "fcaw", "text": "{1}"}.items():
        lines = (f"{key} {value.format(key, ' '.join(u.words))}\n" for key, u in keys.items())
        (folder / name).write_text("".join(lines))
    return folder


@pytest.fixture
def model(kaldi):
    return "model=kaldi", f"model.folder={kaldi.folder / 'model'}"


def test_two_pass_cmllr_is_within_three_words_of_kaldis(shared, model, tmp_path):
    data = "data=an4", f"data.root={shared / 'data' / 'an4'}", f"run={tmp_path}", f"out={tmp_path}"
    weights = "decode.lm_weight=17", "decode.word_penalty=1"
    assert run_command("evaluate", *data, *model, *weights).status is None
    assert abs(json.loads((tmp_path / "results.json").read_text())["errors"] - 42) <= 3


def test_from_audio_the_decoder_finds_kaldis_best_paths(kaldi, speech, model, tmp_path):
    """It needs no training data, lexicon or language model of the corpus."""
    data = "data=kaldi", f"data.test={speech}", f"run={tmp_path}", f"out={tmp_path}"
    search = "adapt=none", "decode.lm_weight=12", "decode.beam=20"
    assert run_command("evaluate", *data, *model, *search).status is None
    lexicon = KaldiExperiment(kaldi.folder / "model").own_lexicon().pronunciations
    names = list(read_table(kaldi.folder / "graph" / "words.txt"))
    theirs = read_table(kaldi.folder / "expected" / "best_words.txt")
    for key, line in read_table(tmp_path / "hyp.txt").items():
        words = [names[int(word)] if word.isdigit() else word for word in theirs[key].fields[1:]]
        for ours, word in zip(line.fields[1:], words, strict=True):
            assert set(lexicon[ours]) & set(lexicon[word])


def test_a_method_that_learns_trains_on_it_and_gives_a_prior(speech, model, kaldi, tmp_path):
    data = "data=kaldi", f"data.train={speech}", f"run={tmp_path}", f"out={tmp_path}", "test=false"
    assert (
        run_command(
            "train", *data, *model, "adapt=eigenvoice_nmf", "adapt.second.nmf.training_steps=3"
        ).status
        is None
    )
    places = f"source={kaldi.folder / 'model'}", f"speech={speech}", f"out={tmp_path / 'new'}"
    method = "adapt=eigenvoice_nmf", "adapt.second.nmf.training_steps=3", f"prior={tmp_path}"
    assert run_command("enroll", *places, *method).status is None
    assert json.loads((tmp_path / "new" / "adapted.json").read_text())["gain"] > 5


def test_alignments_are_kaldis_and_the_ctm_has_their_times(kaldi, speech, tmp_path):
    done = run_command(
        "align", f"source={kaldi.folder / 'model'}", f"speech={speech}", f"out={tmp_path}"
    )
    assert done.status is None
    ours, theirs = kaldiio.load_scp(str(tmp_path / "ali.scp")), kaldi.integers("ali.txt")
    found, expected = (np.concatenate([by_key[key] for key in ours]) for by_key in (ours, theirs))
    phones = kaldi.model.transition_phones.numpy()
    assert (phones[found] == phones[expected]).mean() > 0.98
    # Transitions are weighed otherwise, so the states differ more, but fit the frames as well.
    assert (found == expected)[phones[expected] > 5].mean() > 0.9
    scores = kaldi.first_pass_model.mixtures.log_likelihoods(
        torch.cat([kaldi.features[key] for key in ours])
    )
    own_fit, their_fit = (
        float(scores.gather(1, kaldi.model.transition_states[ids, None]).mean())
        for ids in (found, expected)
    )
    assert own_fit > their_fit - 0.02
    rows = [line.split() for line in (tmp_path / "words.ctm").read_text().splitlines()]
    for key, line in read_table(speech / "text").items():
        timed = [row for row in rows if row[0] == key]
        assert [row[4] for row in timed] == line.fields[1:]
        spoken = (kaldi.model.transition_phones[ours[key]] > 5).nonzero()
        assert float(timed[0][2]) == pytest.approx(int(spoken[0]) / 100)
        assert sum(float(row[3]) for row in timed) == pytest.approx(len(spoken) / 100)


def test_transcription_gives_the_words_with_the_times_of_their_alignment(kaldi, speech, tmp_path):
    places = f"source={kaldi.folder / 'model'}", f"speech={speech}", f"out={tmp_path}"
    assert run_command("transcribe", *places, "format=json").status is None
    assert run_command("align", *places).status is None
    rows = [line.split() for line in (tmp_path / "words.ctm").read_text().splitlines()]
    right = 0
    for key, line in (said := read_table(speech / "text")).items():
        content = json.loads((tmp_path / f"{key}.json").read_text())
        if content["text"] == line.rest:
            start, right = next(float(row[2]) for row in rows if row[0] == key), right + 1
            assert content["segments"][0]["start"] == pytest.approx(start, abs=0.02)
    assert right > len(said) / 4  # A SAT model's first pass is weak.


def test_enrolment_writes_kaldis_transform_and_a_model_that_needs_none(kaldi, speech, tmp_path):
    source, out = kaldi.folder / "model", tmp_path / "out"
    done = run_command(
        "enroll",
        f"source={source}",
        f"speech={speech}",
        f"out={out}",
        "adapt=cmllr",
        "adapt.iterations=1",
    )
    assert done.status is None
    transform = torch.tensor(dict(kaldiio.load_ark(str(out / "trans.ark")))["fcaw"])
    frames = next(iter(kaldi.features.values()))
    ours, theirs = (
        frames @ w[:, :-1].T + w[:, -1] for w in (transform, kaldi.ark("fmllr_full.txt")["fcaw"])
    )
    assert (ours - theirs).square().mean() < 0.15 * (frames - theirs).square().mean()
    old, new = KaldiExperiment(source), KaldiExperiment(out)
    spliced = torch.randn(5, 117)
    expected = old.model.normalised()(
        spliced @ old.features.matrix.T @ transform[:, :-1].T + transform[:, -1]
    )
    assert_close(new.model(spliced @ new.features.matrix.T), expected, atol=0.01, rtol=1e-4)


def test_it_exports_as_a_frontend_with_kaldis_features(kaldi, speech, model, tmp_path):
    done = run_command(
        "export", "data=kaldi", *model, "adapt=none", f"run={tmp_path}", f"out={tmp_path}"
    )
    assert done.status is None
    run_command("extract", f"frontend={tmp_path}", f"speech={speech}", f"out={tmp_path}")
    for key, frames in kaldiio.load_ark(str(tmp_path / "feats.ark")):
        assert_close(torch.tensor(frames), kaldi.features[key], atol=2e-3, rtol=0)
    run_command("export", "data=kaldi", *model, f"run={tmp_path}", f"out={tmp_path}")
    assert "transform" in Frontend.load(tmp_path).chain


def test_a_text_model_is_written_back_as_text(tmp_path):
    (tmp_path / "old").write_text(TEXT_MODEL)
    mixtures, head = read_model(tmp_path / "old").mixtures, TEXT_MODEL.partition("<DIMENSION>")[0]
    (tmp_path / "new").write_bytes(head.encode() + mixtures_bytes(mixtures, binary=False))
    assert_close(read_model(tmp_path / "new").mixtures.state_dict(), mixtures.state_dict())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("final.mdl", lambda b: b.replace(b"<DIMENSION>", b"<Nnet3>", 1), "this is an nnet3 model"),
        ("final.mdl", lambda b: b.replace(b"<Triples>", b"<Tuples>", 1), "this is a chain model"),
        ("final.mdl", lambda b: b.replace(b"<DIMENSION>", b"<SGMM>", 1), "this is an SGMM"),
        ("mfcc.conf", lambda b: b + b"--htk-compat=true", "line 3: --htk-compat=true is not"),
        ("mfcc.conf", lambda b: b"", "only --use-energy=false"),
        ("splice_opts", lambda b: b"--left-context=3", "takes 117 values, not 8 frames"),
        (
            "tree",
            lambda b: b"ContextDependency 1 0 ToPdf CE 0 EndContextDependency",
            "another model's",
        ),
    ],
)
def test_what_is_not_supported_is_refused_by_name(kaldi, tmp_path, name, change, message):
    folder = shutil.copytree(
        kaldi.folder / "model", tmp_path / "model", copy_function=shutil.copyfile
    )
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(AdaptError, match=message):
        open_model(folder)
