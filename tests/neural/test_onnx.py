"""A tiny Parakeet's export, in ONNX Runtime, onnx-asr and sherpa-onnx."""

from unittest import mock

import onnxruntime
import pytest
import torch
import transformers
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close

import adapt
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.export.onnx import graph
from benchmarks.networks.onnx_runtimes import RUNTIMES
from tests.api.toy_speakers import enrolled, heard, speech
from tests.networks import noise_of, write_transducer

pytestmark = pytest.mark.usefixtures("_no_verdict", "toy_transducer")


def run(path, **inputs):
    given = {name: value.numpy() for name, value in inputs.items()}
    return map(torch.from_numpy, onnxruntime.InferenceSession(path).run(None, given))


@pytest.mark.parametrize(("quantize", "error"), [("float32", 1e-3), ("int8", 0.1)])
def test_features_and_states_of_a_padded_batch_are_ours(
    toy_transducer, tmp_path, monkeypatch, quantize, error
):
    monkeypatch.setattr(graph, "_MOST_BYTES", 20_000 if quantize == "float32" else 1 << 30)
    model, audio = adapt.load(toy_transducer), [noise_of(1.29, 1), noise_of(0.7, 2), noise_of(2, 3)]
    model.export(
        tmp_path, profile=(me := enrolled(model, speech())), format="onnx", quantize=quantize
    )
    network = model._network.as_speaker(Speaker(me._latest.weights.changes))
    counts = torch.tensor(list(map(len, audio)))
    padded = pad_sequence(audio, True)
    features, frames = run(tmp_path / "nemo80.onnx", waveforms=padded, waveforms_lens=counts)
    encoder = next(tmp_path.glob("encoder.*onnx"))
    states, lengths = run(encoder, audio_signal=features, length=frames)
    assert (tmp_path / "encoder-model.onnx.data").exists() == (quantize == "float32")
    for row, ours in enumerate(map(network.log_mel, audio)):
        assert_close(features[row, :, : frames[row]], ours, atol=2e-3, rtol=0)
        (expected,) = network.encoded([ours])
        assert (states[row, :, : lengths[row]].T - expected).norm() < error * expected.norm()


def knowing_two_texts(folder, kind, texts):
    """A random network's words would change with the runtimes' own features."""
    model = getattr(transformers, kind).from_pretrained(write_transducer(folder, kind))
    audio = [noise_of(1, seed).numpy() for seed in (1, 7)]
    processor = transformers.AutoProcessor.from_pretrained(folder)
    inputs = processor(audio, texts, sampling_rate=16000)
    optimiser, features = torch.optim.Adam(model.parameters(), 0.01), inputs.pop("input_features")
    for _ in range(60):
        model(features + torch.randn_like(features) / 3, **inputs).loss.backward()
        optimiser.step()
        optimiser.zero_grad()
    model.save_pretrained(folder / "trained")
    processor.save_pretrained(folder / "trained")
    return adapt.load(folder / "trained")


def assert_both_write(text, model, folder, profile=None):
    assert heard(model, profile, [7]) == [text]
    for quantize in ("float32", "int8"):
        model.export(folder, profile=profile, format="onnx", quantize=quantize)
        for name, runtime in RUNTIMES.items():
            assert runtime(folder, quantize)([noise_of(1, 7)]) == [text], (name, quantize)


def test_both_runtimes_write_what_a_profile_has_learnt(tmp_path):
    model = knowing_two_texts(tmp_path, "ParakeetForTDT", ["a cab", "a bad"])
    assert heard(model, None, [7]) == ["a bad"]
    steady = adapt.AugmentationSettings(speed=0, channel=0, noise=0, time_masks=0, band_masks=0.2)
    method = adapt.TuningSettings(epochs=80, learning_rate=0.01, strength=1.0, augmentation=steady)
    with mock.patch.object(Network, "in_own_style", lambda _, __, texts: texts):
        profile = enrolled(model, [((noise_of(1, 7), 16000), "a cab")], method=method)
    assert_both_write("a cab", model, tmp_path / "out", profile)


def test_both_run_a_model_without_durations(tmp_path):
    """Such a toy is unsure at which frame to write, so its text is short."""
    model = knowing_two_texts(tmp_path, "ParakeetForRNNT", ["b", "c"])
    assert_both_write("c", model, tmp_path / "out")


def test_what_the_runtimes_cannot_take_is_refused(toy_transducer, toy_whisper, tmp_path):
    with pytest.raises(adapt.AdaptError, match="quantize"):
        adapt.load(toy_transducer).export(tmp_path, format="onnx", quantize="float16")
    with pytest.raises(adapt.AdaptError, match="format"):
        adapt.load(toy_whisper).export(tmp_path, format="onnx")
