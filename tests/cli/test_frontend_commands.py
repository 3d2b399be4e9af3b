import json
import shutil
import subprocess
import sys

import kaldiio
import numpy as np
import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close

from adapt import Frontend
from adapt.data import Demo
from adapt.features import Cmvn, Deltas, Mfcc
from adapt.formats.checkpoint import load_checkpoint
from adapt.methods.affine.affine_adapter import transform_features
from benchmarks.runs import trained_method
from examples import neural
from tests.cli.test_degenerate_speech import reconstruction
from tests.commands import run_command

CLOSE = {"atol": 5e-3, "rtol": 1e-3}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """A plain folder of six speakers, with one file that is not audio."""
    folder = tmp_path_factory.mktemp("plain") / "my recordings"
    for u in [u for u in Demo().train if u.id[-2:] in ("00", "01")][:12]:
        (folder / u.speaker).mkdir(parents=True, exist_ok=True)
        shutil.copy(u.recording.source, folder / u.speaker)
    (folder / "broken.wav").write_text("not audio")
    return folder


@pytest.fixture(scope="module")
def folder(recordings):
    small = "{cmllr:{gaussians:8},basis_cmllr:{gaussians:8,size:5},"
    small += "ivectors:{size:3,gaussians:4},features:{cepstra:5}}"
    out, steps = recordings.parent / "frontend", "steps=[cmllr,basis_cmllr,ivectors]"
    done = run_command(
        "frontend", f"speech={recordings}", f"out={out}", steps, f"+settings={small}"
    )
    assert done.status is None, done.status
    assert "broken.wav" in done.err
    return out


@pytest.fixture
def extract(folder, recordings, tmp_path):
    def run(*overrides):
        places = f"frontend={folder}", f"speech={recordings}", f"out={tmp_path}"
        done = run_command("extract", *places, *overrides)
        assert done.status is None, done.status
        return done

    return run


def padded(utterances):
    audio = [u.load()[0] for u in utterances]
    return pad_sequence(audio, True), torch.tensor(list(map(len, audio)))


@pytest.fixture
def first():
    """The first speaker, and the ids that their two files get."""
    utterances = Demo().train[:2]
    return (
        utterances[0].speaker,
        [f"{u.speaker}-{u.recording.source.stem}" for u in utterances],
        padded(utterances),
    )


@torch.no_grad()
def test_archives_hold_what_the_module_gives(extract, folder, first, tmp_path):
    (speaker, ids, audio), frontend = first, Frontend.load(folder)
    done = extract()
    assert "broken.wav" in done.err
    assert "features of 12 utterances" in done.err
    extract("format=npy", "per=utterance")
    table = kaldiio.load_scp(str(tmp_path / "feats.scp"))
    pooled, lengths = frontend(*audio, [0, 0])
    for row, name in enumerate(ids):
        assert_close(torch.tensor(table[name]), pooled[row, : lengths[row]], **CLOSE)
        alone = torch.tensor(np.load(tmp_path / "feats" / f"{name}.npy"))
        assert_close(alone, frontend(*audio)[0][row, : lengths[row]], **CLOSE)

    extract("what=ivectors")
    extract("what=transforms")
    ivector, transform = (
        torch.tensor(kaldiio.load_scp(str(tmp_path / name))[speaker])
        for name in ("ivectors.scp", "trans.scp")
    )
    assert_close(ivector, pooled[0, 0, -3:], **CLOSE)
    cepstra, _ = Mfcc(cepstra=5)(*audio)
    plain = Deltas()(Cmvn("speaker")(cepstra, lengths, lengths * 0), lengths)[:1, : lengths[0]]
    scaled = transform_features(plain, transform[None]) @ frontend.steps["scale"].matrix
    assert_close(scaled[0], pooled[0, : lengths[0], :-3], **CLOSE)


def test_lhotse_reads_the_archive(extract, tmp_path):
    """In a process of its own: it loads another build of Kaldi's code than ours."""
    data = Demo().root / "dev"
    extract(f"speech={data}")
    for name in ("text", "utt2spk"):
        shutil.copy(data / name, tmp_path)
    lines = (f"{u.id} {u.recording.source}\n" for u in Demo().dev)
    (tmp_path / "wav.scp").write_text("".join(lines))
    script = """
import lhotse, numpy
parts = lhotse.load_kaldi_data_dir(".", 16000, frame_shift=0.01)
cuts = lhotse.CutSet.from_manifests(*parts, tolerance=0.03)
numpy.savez("cuts.npz", **{cut.supervisions[0].id: cut.load_features() for cut in cuts})
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    cuts, table = np.load(tmp_path / "cuts.npz"), kaldiio.load_scp(str(tmp_path / "feats.scp"))
    assert sorted(cuts) == [u.id for u in Demo().dev]
    for name, features in cuts.items():
        np.testing.assert_array_equal(features, table[name])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["what=spectra"], "what must be one of"),
        (["speech=nowhere"], "nowhere: no such file or folder"),
        (["frontend=."], "not a frontend's folder"),
    ],
)
def test_mistakes_are_named(folder, recordings, tmp_path, overrides, message):
    places = f"frontend={folder}", f"speech={recordings}", f"out={tmp_path}"
    assert message in run_command("extract", *places, *overrides).status
    assert not list(tmp_path.iterdir())


def exported(out, *overrides):
    done = run_command("export", f"out={out}", *overrides)
    assert done.status is None, done.status
    return Frontend.load(out)


@torch.no_grad()
def test_exported_features_are_the_recognisers_and_cmllr_fits_them_to_its_model(demo_run, tmp_path):
    experiment, _ = trained_method(f"run={demo_run.folder}")
    system, audio = experiment.load_trained(), padded(Demo().test[:8])
    cepstra, lengths = Mfcc()(*audio)
    expected = system.projection(Cmvn("speaker")(cepstra, lengths, lengths * 0), lengths)
    spoken = torch.arange(cepstra.shape[1]) < lengths[:, None]
    plain, adapted = (
        exported(tmp_path / name, f"run={demo_run.folder}", f"adapt={name}")(*audio, [0] * 8)[0][
            spoken
        ]
        for name in ("none", "cmllr")
    )
    assert_close(plain, expected[spoken], **CLOSE)

    def fit(frames):
        scores = system.model.normalised()(frames).logsumexp(1)
        return scores.mean() + frames.T.cov().logdet() / 2

    assert fit(adapted) > fit(plain) + 1


@pytest.mark.parametrize(
    "overrides",
    [
        ["adapt=mvn_structured", "adapt.classes=2", "adapt.refinements=2"],
        ["adapt=reconstruct", *reconstruction("adapt"), "adapt.clean_snr=99"],
    ],
    ids=lambda overrides: overrides[0],
)
@torch.no_grad()
def test_an_exported_method_gives_the_frames_that_are_recognised(small_run, tmp_path, overrides):
    overrides = [*small_run, *overrides, "model=tri"]
    experiment, method = trained_method(*overrides)
    system, extraction, test = experiment.load_trained(), experiment.extraction, Demo().test[:1]
    stores = experiment.run, experiment.passes
    batch = extraction.features(extraction.stage_id(test), test, *stores, method.reads).batches[0]
    expected = method.prepare(extraction.utterances(batch, system.projection)).frames
    assert_close(exported(tmp_path, *overrides)(*padded(test))[0][0], expected, **CLOSE)


def test_a_method_that_changes_only_the_model_has_no_frontend(demo_run, tmp_path):
    done = run_command("export", f"run={demo_run.folder}", f"out={tmp_path}", "adapt=map")
    assert "has no frontend" in done.status


def test_the_neural_example_learns_to_recognise_and_tunes_the_frontend(small_run, folder, tmp_path):
    small = "network.width=64", "network.epochs=12", "network.learning_rate=0.02"
    places = *small_run, f"frontend={folder}", f"out={tmp_path}"
    done = run_command(neural.main, *places, *small, "inputs=tuned", "model=mono", "pool=false")
    assert done.status is None, done.status
    assert json.loads((tmp_path / "results.json").read_text())["wer"] < 50
    stored = load_checkpoint(next(small_run.folder.glob("stages/network-*"))).tensors
    for name, value in Frontend.load(folder).named_parameters():
        assert not stored[f"frontend.{name}"].equal(value), name

    clean = json.loads((tmp_path / "results.json").read_text())
    assert len(clean["enrollments"]) == len(small_run.utterances)
    conditions = "noise.babble=3", "noise.snr=0", "enroll=cross", "enroll.seconds=1.5"
    same = "inputs=tuned", "model=mono", "pool=false"
    assert "network: reusing" in run_command(neural.main, *places, *small, *same, *conditions).err
    noisy = json.loads((tmp_path / "results.json").read_text())
    assert noisy["unadapted"]["wer"] > clean["unadapted"]["wer"]
    assert {enrollment["seconds"] for enrollment in noisy["enrollments"].values()} == {1.5}
