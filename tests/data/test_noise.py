import numpy as np
import pytest
import soundfile
import torch
from torch.testing import assert_close

from adapt.data import Noise
from adapt.data.noise import active_power
from adapt.data.utterance import Recording, Utterance
from adapt.errors import AdaptError

RATE = 16000


def tone(hertz, seconds=1.0, rate=RATE):
    return 0.2 * np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)


def pitch(samples):
    return torch.fft.rfft(samples).abs().argmax().item() * RATE / len(samples)


def parts(noise, samples, name="u", speaker="s"):
    utterance = Utterance(name, speaker, None, None)
    return noise.parts(utterance, torch.tensor(samples).float(), RATE)


@pytest.fixture
def hiss(tmp_path):
    soundfile.write(
        path := tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 9000), RATE
    )
    return path


def test_the_snr_is_that_of_active_speech_however_long_the_pauses(hiss):
    for pause in (0, 30):
        samples = np.concatenate([tone(440, 8), np.zeros(pause * RATE)])
        speech, noise = parts(Noise(hiss, snr=9), samples)
        assert speech.equal(torch.tensor(samples).float())
        assert 10 * np.log10(0.02 / noise.square().mean().item()) == pytest.approx(9, abs=0.2)
    assert active_power(np.zeros(5), RATE) == 0


def test_noise_depends_on_the_id_and_the_seed_alone(hiss):
    noise = Noise(hiss)
    first, other, again = (parts(noise, tone(440), name)[1] for name in "aba")
    assert first.equal(again)
    assert first.equal(parts(Noise(hiss), tone(440), "a")[1])
    assert not first.equal(other)
    assert not first.equal(parts(Noise(hiss, seed=1), tone(440), "a")[1])


def test_a_folder_is_drawn_from_at_any_rate_and_only_for_a_share(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(1000, rate=8000), 8000)
    soundfile.write(tmp_path / "b.FLAC", tone(3000), RATE)
    (tmp_path / "credits.txt").write_text("not audio")
    noise = Noise(tmp_path, share=0.6, snr=[0, 20])
    added = [parts(noise, tone(440), str(n))[1] for n in range(40)]
    assert {pitch(noise) for noise in added} == {0, 1000, 3000}
    assert len({round(noise.std().item(), 3) for noise in added}) == 3


def test_babble_is_never_the_speakers_own(tmp_path):
    talkers = [Utterance("lost", "t", None, None)]
    for speaker, hertz in {"s": 1000, "t": 2000}.items():
        soundfile.write(path := tmp_path / f"{speaker}.wav", tone(hertz), RATE)
        talkers.append(Utterance(speaker, speaker, None, Recording(path)))
    noise = Noise(babble=1, talkers=lambda: talkers)
    assert {pitch(parts(noise, tone(440), str(n))[1]) for n in range(10)} == {2000}


def test_a_channel_filters_the_speech_without_delaying_it(tmp_path):
    soundfile.write(path := tmp_path / "room.wav", np.array([0, 0, 0, 0.8, 0, 0.4]), RATE, "FLOAT")
    click = np.eye(20)[5]
    heard, noise = parts(Noise(channel=path), click)
    assert_close(heard, torch.tensor(2 * click + np.roll(click, 2)).float() / 5**0.5)
    assert not noise.any()
    assert (
        pitch(parts(Noise(channel="telephone"), 9 * tone(100) + tone(1000) + 9 * tone(6000))[0])
        == 1000
    )


def test_the_description_follows_the_content_and_bad_recordings_are_named(hiss):
    before = Noise(hiss).describe()
    hiss = hiss.rename(hiss.with_name("moved.wav"))
    assert Noise(hiss).describe() == before
    soundfile.write(hiss, np.zeros(100), RATE)
    assert Noise(hiss).describe() != before
    with pytest.raises(AdaptError, match=r"moved\.wav is silent"):
        Noise(hiss).load(RATE)
