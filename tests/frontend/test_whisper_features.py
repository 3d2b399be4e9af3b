"""A frontend that gives the input of a Whisper model."""

import kaldiio
import pytest
import soundfile
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close
from transformers import WhisperFeatureExtractor

from adapt import Frontend
from adapt.data import Demo
from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.features.whisper import WhisperFbank
from tests.commands import run_command
from tests.networks import noise_of


def fit(steps, **settings):
    some = [u for u in Demo().train if u.id[-2:] in ("00", "01")][:24]
    audio, speakers = [u.load()[0] for u in some], [u.speaker for u in some]
    return Frontend.fit(audio, steps, speakers=speakers, settings=settings, kind="whisper")


def whispers_own(audio, bins=80, **options):
    extractor, audio = WhisperFeatureExtractor(feature_size=bins), [x.numpy() for x in audio]
    return extractor(audio, sampling_rate=16000, return_tensors="pt", **options).input_features


def through(frontend, audio, **options):
    return frontend(pad_sequence(audio, True), torch.tensor(list(map(len, audio))), **options)[0]


@pytest.mark.parametrize("bins", [80, 128])
@pytest.mark.parametrize("seconds", [0, 0.004, 1.003, 29.99, 30])
def test_without_steps_they_are_whispers_own(bins, seconds):
    gated = torch.cat([noise_of(0.3, 1), torch.zeros(4000), noise_of(0.2, 2)]) / 300
    audio = [noise_of(31)[: round(16000 * seconds)], gated, torch.zeros(900), noise_of(0.5, 3)]
    found = through(Frontend(WhisperFbank(mel_bins=bins), {}), audio)
    assert_close(found, whispers_own(audio, bins), atol=2e-3, rtol=0)


def test_a_long_recording_is_not_cut():
    expected = whispers_own(audio := [noise_of(33.3)], truncation=False, padding="longest")
    assert_close(through(fit([]), audio), expected, atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    "settings",
    [
        {"basis_cmllr": {"gaussians": 16, "size": 10}},
        {"reconstruct": {"clusters": 2, "estimator": {"steps": 3}}, "mvn": {}},
        {"ivector_rdlt": {"size": 3, "gaussians": 4}},
    ],
    ids=lambda settings: "+".join(settings),
)
def test_steps_change_the_speech_and_keep_whispers_padding(settings, tmp_path):
    (frontend := fit(list(settings), **settings)).save(tmp_path)
    audio = [utterance.load()[0] for utterance in Demo().test[:2]]
    audio = [samples + noise_of(len(samples) / 16000) / 20 for samples in audio]
    found, plain = through(Frontend.load(tmp_path), audio), whispers_own(audio)
    assert_close(found, through(frontend, audio), atol=1e-3, rtol=0)
    assert 1e-3 < (found - plain)[..., :100].abs().mean() < 0.4
    assert_close(found[:, :, -1], found.amax((1, 2))[:, None].expand(-1, 80) - 2)
    through(frontend, audio).sum().backward()
    assert any(x.grad is not None and x.grad.any() for x in frontend.parameters())


def test_a_transform_that_is_the_identity_changes_nothing():
    frontend = fit(["cmllr"], cmllr={"gaussians": 4})
    state = frontend.enroll((audio := Demo().test[0].load()[0])[None])
    state.estimates["cmllr"] = torch.eye(39, 40)[None]
    assert_close(through(frontend, [audio], state=state), whispers_own([audio]), atol=2e-3, rtol=0)


@pytest.mark.parametrize("seconds", [0.004, 1.003, 29.99, 30.01])
def test_filtered_audio_has_the_spectra_that_were_asked_for(seconds):
    fbank, audio = WhisperFbank(), noise_of(seconds)[None]
    spectra, _ = fbank.spectra(audio)
    assert fbank.filtered(audio, 0 * spectra).equal(audio)
    changes = torch.linspace(-4, 1, 80) + (torch.arange(spectra.shape[1])[:, None] / 40).sin()
    found = fbank.spectra(fbank.filtered(audio, changes[None]))[0]
    assert seconds < 1 or (found - spectra - changes).abs().mean() < 0.1


def test_resynthesis_gives_the_audio_of_the_adapted_features():
    frontend = fit(["mvn"], mvn={"classes": 1}).requires_grad_(False)
    audio = [utterance.load()[0] for utterance in Demo().test[:2]]
    audio = [samples + noise_of(len(samples) / 16000) / 20 for samples in audio] + [torch.zeros(0)]
    lengths = list(map(len, audio))
    rows = frontend.resynthesise(pad_sequence(audio, True, 0.5), torch.tensor(lengths))
    assert not any(row[length:].any() for row, length in zip(rows, lengths, strict=True))
    wanted = through(frontend, audio)[:2, :, :100]
    found, plain = (whispers_own(list(waveforms))[:2, :, :100] for waveforms in (rows, audio))
    assert (found - wanted).abs().mean() < 0.3 * (plain - wanted).abs().mean()
    with pytest.raises(AdaptError, match='kind "whisper"'):
        Frontend(Fbank(), {}).resynthesise(rows)


def test_a_warp_moves_a_tone():
    fbank, time = WhisperFbank(), torch.arange(16000)[None] / 16000
    low, high = (fbank.spectra((2 * torch.pi * x * time).sin())[0][0, 50] for x in (745, 894))
    assert (low @ fbank.warp_matrix(1.2)).argmax() == high.argmax() != low.argmax()


def test_the_commands_write_whispers_values(tmp_path):
    soundfile.write(tmp_path / "a.wav", (audio := noise_of(12)).numpy(), 16000, "FLOAT")
    places = f"speech={tmp_path / 'a.wav'}", f"out={tmp_path}"
    assert run_command("frontend", *places, "kind=whisper", "steps=[]").status is None
    assert run_command("extract", *places, f"frontend={tmp_path}").status is None
    ((_, frames),) = kaldiio.load_ark(str(tmp_path / "feats.ark"))
    assert_close(
        torch.tensor(frames).T, whispers_own([audio])[0, :, : len(frames)], atol=2e-3, rtol=0
    )


def test_what_whisper_cannot_take_is_refused():
    with pytest.raises(AdaptError, match="no place"):
        fit(["ivectors"])
    with pytest.raises(AdaptError, match="cannot be streamed"):
        Frontend(WhisperFbank(), {}).stream()
    with pytest.raises(AdaptError, match="16000 Hz, not 8000"):
        Frontend.fit([], kind="whisper", sample_rate=8000)
