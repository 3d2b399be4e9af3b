"""Montreal Forced Aligner's models, and Kaldi's that look like the usual ones and are not."""

import json
import shutil
from pathlib import Path

import kaldiio
import pytest
import soundfile
import torch
from torch.testing import assert_close

from adapt.data import An4
from adapt.errors import AdaptError
from adapt.features import Mfcc
from adapt.features.centred import CentredMfcc
from adapt.formats.kaldi.writing import mixtures_bytes, object_bytes
from adapt.formats.model_folders import open_model
from tests.commands import run_command
from tests.data.test_corpora import lay_out
from tests.recordings import RATE, hiss, voice

FEATURES = {"high_frequency": 8000, "splice_left_context": 4, "splice_right_context": 4}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def model(kaldi):
    return shutil.copytree(kaldi.folder / "model", Path("exp/tri3"), copy_function=shutil.copyfile)


@pytest.fixture
def montreal(model):
    """The same model, in that aligner's files."""
    names = "final.mdl", "final.alimdl", "tree", "phones.txt"
    files = {name: (model / name).read_bytes() for name in names}
    files["lda.mat"] = (model / "final.mat").read_bytes()
    return lay_out(Path("mfa/english"), files | {"meta.json": json.dumps({"features": FEATURES})})


@pytest.fixture
def run(shared, kaldi):
    utterances = An4(shared / "data" / "an4", url="", sha256="").test[:6]
    for utterance in utterances:
        audio, text = utterance.recording.source.read_bytes(), " ".join(utterance.words)
        lay_out(Path("speech"), {f"{utterance.id}.flac": audio, f"{utterance.id}.lab": text})
    given = "speech=speech", f"lexicon={kaldi.folder / 'lang' / 'lexicon.txt'}"
    return lambda command, source, out, *more: run_command(
        command, f"source={source}", f"out={out}", *given, *more
    )


def test_a_montreal_model_aligns_and_adapts_as_the_same_model_of_kaldi(model, montreal, run):
    packed = shutil.make_archive("english", "zip", montreal.parent, montreal.name)
    for name, source in {"kaldi": model, "packed": packed}.items():
        assert run("align", source, f"{name}-times").status is None
        assert run("enroll", source, name, "adapt=cmllr").status is None
    assert Path("packed-times/phones.ctm").read_text() == Path("kaldi-times/phones.ctm").read_text()
    ours, theirs = open_model(Path("packed")), open_model(Path("kaldi"))
    assert_close(ours.features.matrix, theirs.features.matrix)
    assert not ours.features.matrix.allclose(open_model(montreal).features.matrix)
    assert Path("packed/final.mdl").read_bytes() == Path("kaldi/final.mdl").read_bytes()


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"use_pitch": True}, "a model with pitch features is not supported"),
        ({"type": "plp"}, "a model with PLP features is not supported"),
        ({"frame_shift": "ten"}, "frame_shift must be a number, not ten"),
        ({"splice_left_context": 3}, "takes 117 values, not 8 frames"),
    ],
)
def test_a_montreal_model_with_other_features_is_refused_by_name(montreal, features, message):
    (montreal / "meta.json").write_text(json.dumps({"features": FEATURES | features}))
    with pytest.raises(AdaptError, match=message):
        open_model(montreal)


def test_montreals_phones_may_take_a_single_frame():
    """Its speech phones can be left from their first state, which has no self-loop."""
    ones, zeros = "1 " * 39, "0 " * 39
    gaussian = f"<DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [ {zeros}] <INV_VARS> [ {ones}]"
    files = {
        "final.mdl": """<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
        <State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>
        </TopologyEntry> <TopologyEntry> <ForPhones> 3 </ForPhones>
        <State> 0 <PdfClass> 0 <Transition> 1 0.5 <Transition> 2 0.5 </State>
        <State> 1 <PdfClass> 1 <Transition> 1 0.5 <Transition> 2 0.5 </State> <State> 2 </State>
        </TopologyEntry> </Topology> <Triples> 4 1 0 0 2 0 0 3 0 1 3 1 1 </Triples>
        <LogProbs> [ 0 -1 -1 -1 -1 -1 -1 -1 -1 ] </LogProbs> </TransitionModel>
        <DIMENSION> 39 <NUMPDFS> 2 """
        + 2 * f"{gaussian} </DiagGMM>\n",
        "tree": "ContextDependency 1 0 ToPdf TE 0 4 ( NULL CE 0 CE 0 CE 1 ) EndContextDependency",
        "meta.yaml": "phones: [n]\nfeatures: {type: mfcc}\n",
        "mono.dict": "no\tn\n",
    }
    lay_out(Path("mono"), files)
    soundfile.write("a.wav", hiss(0.115, 0.1), RATE)
    Path("a.txt").write_text("no " * 6)
    done = run_command("align", "source=mono", "speech=a.wav", "out=out", "verify=false")
    assert done.status is None, done.status
    ids, words = kaldiio.load_scp("out/ali.scp")["a"].tolist(), Path("out/words.ctm").read_text()
    leaves_at_once, leaves_later = ids.count(6), ids.count(8)
    assert (min(ids) > 0, leaves_at_once + leaves_later, words.count("no")) == (True, 6, 6)
    assert words.count(" 0.010 no") == leaves_at_once > 0


def test_frames_that_are_not_snipped_are_centred_on_the_audio_mirrored_at_its_ends():
    samples = torch.from_numpy(voice(0.503) + hiss(0.503))
    mirrored = torch.cat([samples[:120].flip(0), samples, samples[-200:].flip(0)])
    assert_close(CentredMfcc()(samples[None])[0], Mfcc()(mirrored[None])[0][:, :50])


def test_a_plp_model_is_refused_by_its_scale_or_by_its_recipe(model, run):
    """Kaldi's PLP coefficients of this speech are a twentieth the size of its MFCCs."""
    matrix = open_model(model).features.matrix
    (model / "final.mat").write_bytes(object_bytes(20 * matrix))
    assert "takes PLP features" in run("align", model, "out").status
    (model / "final.mat").write_bytes(object_bytes(matrix))
    (model / "mfcc.conf").unlink()
    lay_out(Path(), {"exp/tri3/cmvn_opts": "--norm-vars=true", "conf/plp.conf": ""})
    assert "takes PLP features" in run("align", model, "out").status


def test_fmpe_is_refused(model):
    (model / "final.fmpe").touch()
    with pytest.raises(AdaptError, match="fMPE or fMMI are not supported"):
        open_model(model)


def test_sat_followed_by_mmi_takes_the_sat_models_first_pass_or_is_refused(model, caplog):
    sat, mmi = open_model(model), shutil.copytree(model, Path("exp/tri3_mmi"))
    (mmi / "final.alimdl").unlink()
    lay_out(mmi, {"log/acc.0.1.log": "# gmm-acc-stats2 | transform-feats --utt2spk=ark:u |"})
    found = [mixtures_bytes(mixture, binary=True) for mixture in open_model(mmi).mixtures]
    assert found == [mixtures_bytes(mixture, binary=True) for mixture in sat.mixtures]
    assert "trained on from a SAT model" in caplog.text
    shutil.rmtree(model)
    with pytest.raises(AdaptError, match="as in SAT followed by MMI"):
        open_model(mmi)
