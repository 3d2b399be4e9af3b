import contextlib
import io
import struct

import numpy as np
import pytest
import soundfile
import torch
import torchaudio
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats.audio import read_at_rate, read_audio, resample, resampling
from adapt.formats.audio.plain import PlainSound


def tone(rate):
    return 0.5 * torch.sin(2 * torch.pi * 440 * torch.arange(rate).double() / rate).float()


def encoded(samples, kind="WAV", subtype=None, rate=8000):
    soundfile.write(buffer := io.BytesIO(), samples, rate, subtype, format=kind)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("kind", "subtype", "error"),
    [
        *[("WAV", subtype, 1e-4) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[("WAV", subtype, 0.02) for subtype in ("PCM_U8", "ULAW", "ALAW")],
        ("WAVEX", "PCM_24", 1e-4),
        ("FLAC", "PCM_24", 1e-4),
        ("NIST", "PCM_16", 1e-4),
        ("NIST", "ULAW", 0.02),
        ("MP3", None, 0.05),
    ],
)
def test_a_span_of_one_channel(tmp_path, kind, subtype, error):
    (tmp_path / "a").write_bytes(encoded(np.stack([np.zeros(8000), tone(8000)], 1), kind, subtype))
    samples, rate = read_audio(tmp_path / "a", 0.25, 0.5, channel=1)
    assert rate == 8000
    assert_close(samples, tone(8000)[2000:4000], atol=error, rtol=0)


@pytest.mark.parametrize("claimed", [0, 100, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_false_length_in_a_wav_header_loses_nothing(tmp_path, claimed):
    content, riff = bytearray(encoded(tone(8000))), min(claimed + 36, 0xFFFFFFFF)
    content[4:8], content[40:44] = struct.pack("<I", riff), struct.pack("<I", claimed)
    (tmp_path / "a.wav").write_bytes(content)
    for source in (tmp_path / "a.wav", bytes(content)):
        assert_close(read_audio(source)[0], tone(8000), atol=1e-4, rtol=0)


@pytest.mark.parametrize("tail", [b"LIST\x08\0\0\0INFOabcd", b"TAG" + b"title" * 25, b"\0"])
def test_what_follows_the_samples_is_not_audio(tail):
    assert len(read_audio(encoded(tone(8000)) + tail)[0]) == 8000


def test_a_span_past_the_end_is_noticed(caplog):
    assert len(read_audio(encoded(tone(8000)), 0.5, 1.2)[0]) == 4000
    assert not caplog.text
    read_audio(encoded(tone(8000)), 0.5, 1200)
    assert "ends at 1.00 s" in caplog.text


@pytest.mark.parametrize("rate", [8000, 44100, 44101])
def test_resampling_keeps_a_tone(rate):
    found = resample(tone(rate), rate, 16000)
    assert_close(found[50:15950], tone(16000)[50:15950], atol=5e-3, rtol=0)


@pytest.mark.parametrize("rate", [8000, 22050, 48000])
def test_resampling_in_pieces_changes_nothing(rate, monkeypatch):
    monkeypatch.setattr(resampling, "_RESAMPLED_AT_ONCE", 5000)
    noise = torch.randn(23456)
    expected = torchaudio.functional.resample(noise, rate, 16000, lowpass_filter_width=16)
    assert_close(resample(noise, rate, 16000), expected)


def test_a_flac_header_that_claims_weeks_gives_the_audio_that_is_there():
    endless = bytearray(encoded(tone(8000), "FLAC"))
    endless[21] |= 0x0F  # the highest bits of its count of samples
    assert_close(read_audio(bytes(endless))[0], tone(8000), atol=1e-4, rtol=0)


def test_bad_audio_is_named(tmp_path):
    files = {
        "old.sph": (b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten", "sph2pipe"),
        "nan.wav": (encoded(np.full(9, np.nan), subtype="FLOAT"), "NaN"),
        "loud.wav": (encoded(np.full(9, 1e30), subtype="FLOAT"), "beyond full scale"),
        "slow.wav": (encoded(np.zeros(9), rate=1), "claims 1 Hz"),
        "bare.raw": (b"1234", "without a header"),
    }
    for name, (content, cause) in files.items():
        with pytest.raises(AdaptError, match=f"{name}: no such file"):
            read_audio(tmp_path / name)
        (tmp_path / name).write_bytes(content)
        with pytest.raises(AdaptError, match=f"{name}.*{cause}"):
            read_audio(tmp_path / name)


@given(at=st.integers(0, 50), noise=st.binary(min_size=1, max_size=4))
def test_any_damage_to_a_wav_header_gives_samples_or_our_error(at, noise):
    content = encoded(tone(8000)[:200])
    with contextlib.suppress(AdaptError):
        assert read_audio(content[:at] + noise + content[at + len(noise) :])[0].isfinite().all()


@pytest.mark.parametrize("rate", [44_100, 384_000])
def test_a_long_recording_is_resampled_in_parts_to_the_same_samples(tmp_path, monkeypatch, rate):
    soundfile.write(path := tmp_path / "long.flac", torch.randn(2_500_000).numpy() / 9, rate)
    expected, counts, read = resample(*read_audio(path, 0.5), 16000), [], PlainSound.read
    monkeypatch.setattr("adapt.formats.audio.reading._READ_AT_ONCE", 1)
    monkeypatch.setattr(PlainSound, "read", lambda *given: counts.append(given[2]) or read(*given))
    assert read_at_rate(path, 16000, 0.5).equal(expected)
    assert max(counts) < 1_100_000
