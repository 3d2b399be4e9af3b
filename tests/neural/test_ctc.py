import pytest
import torch
from torch.testing import assert_close
from transformers import pipeline

from adapt.neural.core.network import GREEDY
from adapt.neural.methods.entropy import uncertainty
from adapt.neural.source import NetworkSource
from adapt.neural.transcription import transcribe_waveforms
from adapt.settings import Decoding
from benchmarks.networks.still_whisper import ENGLISH, spoken
from tests.networks import noise_of


def test_the_real_model_gives_the_pipelines_words_and_times(wav2vec2):
    (audio,), network = spoken(ENGLISH[2:3], "en-us"), NetworkSource(wav2vec2).load(None, copies=1)
    recogniser = pipeline(
        "automatic-speech-recognition", str(NetworkSource(wav2vec2).folder.path), device="cpu"
    )
    expected = recogniser(audio.numpy(), return_timestamps="word")
    assert network.transcribe([audio], GREEDY)[0].text == expected["text"]
    (guess,), words = (
        transcribe_waveforms(network, [audio], Decoding(guard=False)),
        expected["chunks"],
    )
    assert [word.text.strip() for word in guess.words] == [word["text"] for word in words]
    for ours, theirs in zip(guess.words, words, strict=True):
        assert (ours.start, ours.end) == pytest.approx(theirs["timestamp"], abs=0.05)


def test_transcripts_are_spelt_in_the_vocabulary(ctc):
    texts = ["It\u2019s a café, well-known!", "Room 12", "...", "a|b"]
    assert ctc.in_own_style([], texts) == ["IT'S A CAFE WELL KNOWN", None, None, "A B"]


def test_cached_convolutions_run_once_and_change_nothing(ctc):
    calls, audio = [], [noise_of(1), noise_of(1, 1)]
    expected = [ctc.logits(samples) for samples in audio]
    ctc.convolutions.conv_layers[0].register_forward_hook(lambda *_: calls.append(0))
    with ctc.caching():
        assert_close([ctc.logits(samples) for samples in audio * 2], expected * 2)
    assert len(calls) == 2
    assert "forward" not in vars(ctc.convolutions)


def test_uncertainty_is_the_papers_sum_of_entropy_and_class_confusion():
    logits = 2 * torch.randn(30, 6, dtype=torch.float64)
    frames = torch.distributions.Categorical(logits=logits)
    weights = 1 + (-frames.entropy()).exp()
    confusion = frames.probs.T @ (30 * weights / weights.sum()).diag() @ frames.probs
    confusion /= confusion.sum(1, keepdim=True)
    entropy = frames.entropy()[logits.argmax(1) != 2].mean()
    expected = 0.3 * entropy + 0.7 * (confusion.sum() - confusion.trace()) / 6
    assert_close(uncertainty(logits, 2, 0.3), expected)
