import json
import shutil

import kaldialign
import pytest

from adapt.data import Demo
from adapt.formats.files import digest_of
from tests.commands import run_command
from tests.sphinx_decoder import decode, write_dictionary


@pytest.fixture(scope="module")
def lexicon(tmp_path_factory):
    write_dictionary(path := tmp_path_factory.mktemp("lexicon") / "words.dict")
    return path


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    """A plain folder of one voice."""
    folder = tmp_path_factory.mktemp("plain") / "my voice"
    folder.mkdir()
    for utterance in Demo().test[:9]:
        shutil.copy(utterance.recording.source, folder / f"{utterance.id}.wav")
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return folder


@pytest.fixture
def enroll(sphinx, speech, lexicon, tmp_path):
    def run(*overrides):
        places = f"source={sphinx.folder}", f"speech={speech}", f"out={tmp_path / 'out'}"
        return run_command("enroll", *places, f"lexicon={lexicon}", *overrides)

    return run


def errors(model, folder):
    """Of PocketSphinx, on other speech of that voice."""
    total = 0
    for utterance in Demo().test[9:13]:
        words = [
            segment[0].upper()
            for segment in decode(model, utterance, folder)[0]
            if segment[0].isalpha()
        ]
        total += kaldialign.edit_distance(utterance.words, words)["total"]
    return total


@pytest.fixture(scope="module")
def stock_errors(sphinx, tmp_path_factory):
    return errors(sphinx.folder, tmp_path_factory.mktemp("stock"))


@pytest.mark.parametrize("method", ["mllr", "map"])
def test_pocketsphinx_errs_less_with_the_adapted_model(
    enroll, sphinx, stock_errors, tmp_path, method
):
    before, done = digest_of(sorted(sphinx.folder.iterdir())), enroll(f"adapt={method}")
    assert done.status is None, done.status
    gain = json.loads((tmp_path / "out" / "adapted.json").read_text())["gain"]
    assert gain > 1
    assert f"a gain of {gain:.2f}" in done.out
    assert errors(tmp_path / "out", tmp_path) < stock_errors
    assert digest_of(sorted(sphinx.folder.iterdir())) == before


def test_without_transcripts_or_a_lexicon_it_recognises_phones(enroll, tmp_path):
    done = enroll("enroll.supervised=false", "lexicon=null")
    assert "recognised as phones" in done.err
    assert json.loads((tmp_path / "out" / "adapted.json").read_text())["gain"] > 0.5
    assert decode(tmp_path / "out", Demo().test[9], tmp_path)[0]


def test_transcription_needs_a_language_model(sphinx, speech, lexicon, tmp_path):
    places = f"source={sphinx.folder}", f"speech={speech}", f"lexicon={lexicon}", f"out={tmp_path}"
    assert "lm=FILE" in run_command("transcribe", *places).status
    words = {word for utterance in Demo().test[:9] for word in utterance.words}
    rows = "".join(f"-1.5 {word}\n" for word in ("<s>", "</s>", *sorted(words)))
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1={len(words) + 2}\n\\1-grams:\n{rows}\\end\\\n")
    assert run_command("transcribe", *places, f"lm={tmp_path / 'lm'}").status is None
    heard = [(tmp_path / f"{u.id}.txt").read_text().upper().split() for u in Demo().test[:9]]
    assert (
        sum(len(set(words) & set(u.words)) for words, u in zip(heard, Demo().test, strict=False))
        > 9
    )


def test_a_prior_is_trained_and_then_serves_enrolment(
    enroll, sphinx, lexicon, tiny_run, stock_errors, tmp_path
):
    method = (
        "adapt=auto",
        "adapt.brief.second.nmf.training_steps=2",
        "adapt.brief.second.nmf.size=2",
        "adapt.beside.classes=4",
    )
    model = "model=sphinx", f"model.folder={sphinx.folder}", f"data.lexicon={lexicon}"
    quick = "model.mean_voice.rounds=1", "model.mean_voice.iterations=1", "test=false"
    corpus = [item for item in tiny_run if "model" not in item]
    assert run_command("train", *corpus, *model, *method, *quick, f"out={tmp_path}").status is None
    prior = f"prior={tmp_path / 'prior.safetensors'}"
    assert enroll(*method, prior).status is None
    assert errors(tmp_path / "out", tmp_path) < stock_errors
    adapted = (tmp_path / "out" / "means").read_bytes()
    assert enroll("adapt=none", prior).status is None
    assert (tmp_path / "out" / "means").read_bytes() != adapted
    assert "was trained for adapt=auto" in enroll("adapt=eigen_mllr", prior).status


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("adapt=eigenvoice_nmf", "needs prior=FILE"),
        ("adapt=cmllr", "adapted in its means and weights"),
        ("out={source}/adapted", "which is never changed"),
        ("out={speech}", "is in use"),
        ("source={source}/..", "did you mean"),
        ("lexicon={demo}/lexicon.txt", "lacks the lexicon's phones"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(
    enroll, sphinx, speech, tmp_path, override, message
):
    assert (
        message
        in enroll(override.format(source=sphinx.folder, speech=speech, demo=Demo().root)).status
    )
    assert not list(tmp_path.iterdir())
