"""Tiny random transducers, against transformers and against a search by brute force."""

from itertools import pairwise
from random import Random

import pytest
import torch
import transformers
from torch.testing import assert_close

import adapt
from adapt.formats.word_lists import entries_of
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import Query
from adapt.neural.core.speaker import Speaker
from adapt.neural.families.transducer.prediction import predict
from adapt.neural.search import transducers
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_list import Rewards, WordList
from adapt.settings import Decoding
from tests.api.toy_speakers import heard
from tests.networks import noise_of, write_transducer
from tests.neural.test_beams import captured, run_ahead  # noqa: F401
from tests.neural.test_families import tuned_and_exported

KINDS = "ParakeetForTDT", "ParakeetForRNNT", "NemotronAsrStreamingForRNNT", "Nemotron3_5AsrForRNNT"
AUDIO = [noise_of(seconds, seed) for seed, seconds in enumerate([1.0, 2.31, 0.64, 1.29], 7)]
TEXT = "A cab, all."


def assert_agrees_with_transformers(network, folder, kind, **language):
    model = getattr(transformers, kind).from_pretrained(folder)
    processor, words = transformers.AutoProcessor.from_pretrained(folder), []
    states = network.encoded(list(map(network.log_mel, AUDIO)))
    for audio, encoded in zip(AUDIO, states, strict=True):
        inputs = processor(audio.numpy(), TEXT, sampling_rate=16000, **language)
        labels, given = inputs.pop("labels"), inputs.pop("decoder_input_ids")
        logits = model(**inputs, decoder_input_ids=given).logits[:, : len(encoded)]
        joint, predicted = network.joint, predict(network.model.decoder, given)[0]
        found = joint.head(joint.activation(encoded[:, None] + predicted))
        assert_close(found, logits[0], atol=2e-3, rtol=0)
        if kind.startswith("Parakeet"):  # Their class has no loss for the others.
            loss = model(**inputs, decoder_input_ids=given, labels=labels, reduction="sum").loss
            assert_close(network.text_costs(audio, [TEXT])[0], loss, atol=0.02, rtol=0)
        tokens = model.generate(**inputs, max_new_tokens=400).sequences
        words.append(processor.batch_decode(tokens, skip_special_tokens=True)[0].split())
    ours = network.transcribe(AUDIO, Decoding(guard=False))
    assert [guess.text.split() for guess in ours] == words
    return words


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize("kind", KINDS)
def test_logits_loss_and_greedy_words_are_those_of_transformers(tmp_path, kind):
    if not hasattr(transformers, kind):
        pytest.skip(f"transformers {transformers.__version__} lacks {kind}")
    model = adapt.load(source := write_transducer(tmp_path / "source", kind))
    language = {"language": "en"} if kind.startswith("Nemotron3") else {}
    network, profile = model._network.view(language="en"), tuned_and_exported(model, tmp_path)
    tuned = network.as_speaker(Speaker(profile._latest.weights.changes))
    with torch.no_grad():
        before = assert_agrees_with_transformers(network, source, kind, **language)
        after = assert_agrees_with_transformers(tuned, tmp_path / "out", kind, **language)
    assert before != after
    assert len(set(map(tuple, before))) > 2
    assert heard(model, profile) == heard(adapt.load(tmp_path / "out"), None)


def test_a_transcript_takes_the_models_case_and_marks_and_only_signs_that_it_has(transducer):
    texts = ["IT'S ALL", "It\u2019s all; really!", "Take 2."]
    assert transducer.in_own_style(AUDIO[:3], texts) == ["It's all.", "It's all really", None]


def test_words_have_their_times_in_order_within_a_long_recording(toy_transducer):
    found = adapt.load(toy_transducer).transcribe((noise_of(70, 3), 16000), guard=False)
    assert found.words[-1].end > 60
    assert all(a.start <= a.end <= b.start <= 70 for a, b in pairwise(found.words))
    assert all(0 <= word.confidence <= 1 for word in found.words)


def test_gradients_reach_the_samples_and_no_clip_depends_on_its_batch(transducer):
    clips = [Clip(audio.clone().requires_grad_(), TEXT) for audio in AUDIO]
    together = transducer.costs([[clip] for clip in clips], UNCHANGED, Random(0)).nats
    assert_close(together, torch.cat([transducer.text_costs(x, [TEXT]) for x in AUDIO]))
    assert all(x.any() for x in torch.autograd.grad(together.sum(), [x.samples for x in clips]))


def scorer_of(network, *words):
    rewards = Rewards(12.0, 0.0, 0, 0.0)
    return WordList(entries_of(words), network.vocabulary, rewards, network.device).scorer


def listed_and_not(network):
    scorers = (scorer_of(network, "zq"),), (), (scorer_of(network, "xv", "wj k"),), ()
    return [Query(audio, scorers=some) for audio, some in zip(AUDIO, scorers, strict=True)]


def test_a_list_steers_only_its_own_window_whatever_the_batch(transducer):
    queries, decoding = listed_and_not(transducer), Decoding(guard=False)
    together = [x.text for x in transducer.recognise(queries, decoding, timed=True)]
    assert together == [transducer.recognise([x], decoding, timed=True)[0].text for x in queries]
    plain = [guess.text for guess in transducer.transcribe(AUDIO, decoding)]
    assert together[1::2] == plain[1::2]
    assert ["zq" in text.lower() for text in (together[0], plain[0])] == [True, False]


@torch.no_grad()
def test_a_wide_search_finds_the_text_with_the_most_probability_and_reward(transducer):
    """Over the paths on which each token passes its likeliest number of frames."""
    joint, scorer = transducer.joint, scorer_of(transducer, "a")
    allowed = [
        *transducer.vocabulary.labels("a"),
        transducer.vocabulary.labels("ab")[1],
        joint.blank,
    ]
    only = torch.zeros(len(joint.bias)).index_fill(0, torch.arange(joint.tokens), -1e4)
    only[allowed] = 0
    joint = joint._replace(head=lambda x, head=joint.head: head(x) / 4 + only)
    encoded, totals = torch.randn(4, 24), {}

    def walk(frame, text, score):
        if frame >= len(encoded):
            totals[text] = torch.logaddexp(totals.get(text, score - torch.inf), score)
            return
        predicted = predict(transducer.model.decoder, torch.tensor([[joint.blank, *text]]))[0][
            0, -1
        ]
        logits = joint.head(joint.activation(encoded[frame] + predicted))
        passed = max(1, joint.durations[logits[joint.tokens :].argmax()])
        for token in allowed:
            longer = text if token == joint.blank else (*text, token)
            walk(frame + passed, longer, score + logits[: joint.tokens].log_softmax(0)[token])

    walk(0, (), torch.tensor(0.0))
    for scorers, reward in (((), 0), ((scorer,), 12)):
        spelt = {text: transducer.vocabulary.text(text) for text in totals}
        worth = {x: totals[x] + reward * spelt[x].split().count("a") for x in totals}
        predictor = lambda *given: predict(transducer.model.decoder, *given)  # noqa: E731
        (found,) = transducers.TransducerSearch([encoded], predictor, joint, [scorers], 40, 1).run()
        best = [tuple(emission.token for emission in path) for path in found[:5]]
        assert best == sorted(worth, key=worth.get, reverse=True)[:5]


def test_a_replayed_step_is_the_eager_one(transducer, captured, monkeypatch):  # noqa: F811
    queries, decoding = listed_and_not(transducer), Decoding(guard=False)
    expected, made = transducer.recognise(queries, decoding, timed=True), captured()
    monkeypatch.setattr(transducers, "_steps_a_wait", lambda _: 8)
    assert transducer.recognise(queries, decoding, timed=True) == expected
    assert [graph.replays > 6 for graph in made] == [True, True]


@pytest.mark.gpu
def test_a_gpu_gives_the_words_and_the_loss_of_the_cpu(toy_transducer, monkeypatch):
    monkeypatch.setattr(Vocabulary, "is_ordinary", lambda *_: False)  # It needs wordfreq.

    def found_on(device):
        network = adapt.load(toy_transducer, device=device)._network
        guesses = network.recognise(listed_and_not(network), Decoding(guard=False), timed=True)
        return [guess.text for guess in guesses], float(network.text_costs(AUDIO[0], [TEXT]))

    words, loss = found_on("cpu")
    assert found_on("cuda") == (words, pytest.approx(loss, rel=1e-2))
