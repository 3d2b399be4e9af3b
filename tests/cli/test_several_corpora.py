import json

import pytest
import soundfile

from adapt.data import KaldiCorpus, SeveralCorpora
from adapt.errors import AdaptError
from tests.commands import run_command
from tests.networks import noise_of


def write_corpus(root, word, splits):
    """Every such corpus has the same speaker and the same file names."""
    for split in splits:
        (folder := root / split).mkdir(parents=True)
        soundfile.write(folder / "one.wav", noise_of(1, len(word)).numpy(), 16000)
        (folder / "wav.scp").write_text(f"{split} one.wav\n")
        (folder / "utt2spk").write_text(f"{split} ann\n")
        (folder / "text").write_text(f"{split} {word}\n")
    (root / "lexicon.txt").write_text(f"{word} {' '.join(word)}\nA {word[0]}\n")
    return root


@pytest.fixture
def roots(tmp_path):
    return (
        write_corpus(tmp_path / "Zoë's (1)", "CAB", ["train", "dev", "test"]),
        write_corpus(tmp_path / "two", "BAD", ["train", "held"]),
    )


@pytest.fixture
def both(roots):
    return SeveralCorpora(
        corpora={"x": KaldiCorpus(roots[0]), "y": KaldiCorpus(roots[1], test="held")}
    )


def test_splits_and_lexicons_are_joined_and_namesakes_stay_apart(both):
    said = [(utterance.id, utterance.speaker, utterance.words) for utterance in both.train]
    assert said == [("x-train", "x-ann", ("CAB",)), ("y-train", "y-ann", ("BAD",))]
    assert [utterance.id for utterance in both.test] == ["x-test", "y-held"]
    assert [utterance.id for utterance in both.dev] == ["x-dev"]
    assert [utterance.id for utterance in both.utterances("y/test")] == ["y-held"]
    assert [utterance.id for utterance in both.utterances("y+x/train")] == ["y-train", "x-train"]
    assert [variant.phones for variant in both.lexicon.pronunciations["A"]] == [("C",), ("B",)]
    assert both.language_model.words >= {"CAB", "BAD"}


def test_a_folder_is_still_a_split(both, roots):
    assert [utterance.id for utterance in both.utterances(str(roots[1] / "train"))] == ["train"]


def test_what_is_missing_is_named(both, roots):
    with pytest.raises(AdaptError, match="the corpora are x, y, not z"):
        both.utterances("z/test")
    with pytest.raises(AdaptError, match="none of y has a dev split"):
        both.utterances("y/dev")
    (roots[1] / "lexicon.txt").unlink()
    with pytest.raises(AdaptError, match=r"set data\.corpora\.y\.lexicon"):
        both.lexicon.phone_set()


def test_one_mean_voice_learns_from_a_list_of_corpora(roots, toy_whisper, tmp_path):
    corpora = f"data.corpora.kaldi.root={roots[0]}", f"data.corpora.librispeech.root={roots[1]}"
    model = (
        "model=whisper",
        f"model.source={toy_whisper}",
        "model.language=en",
        "++model.guard=false",
    )
    done = run_command(
        *("train", "data=[kaldi,librispeech]", *corpora, "data.test=train", *model),
        *("adapt=mean_voice", "adapt.epochs=1", f"run={tmp_path}", f"out={tmp_path / 'out'}"),
    )
    assert done.status is None, done.status
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert set(results["speakers"]) == {"kaldi-ann", "librispeech-ann"}
    assert (tmp_path / "out" / "prior.safetensors").exists()
