"""A frontend that gives log mel energies, and a frontend inside lhotse."""

import pickle

import lhotse
import numpy as np
import pytest
import torch
from lhotse.dataset import OnTheFlyFeatures
from scipy.fft import dct
from torch.testing import assert_close
from torchaudio.compliance import kaldi

from adapt import Frontend
from adapt.data import Demo
from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.features.whisper import WhisperFbank
from adapt.formats.audio import resample
from adapt.frontend.for_lhotse import FrontendExtractor

SMALL = {"basis_cmllr": {"gaussians": 8, "size": 5}, "features": {"cepstra": 4}}


@pytest.fixture(scope="module")
def cuts():
    def cut_of(utterance):
        cut = lhotse.Recording.from_file(utterance.recording.source, utterance.id).to_cut()
        said = lhotse.SupervisionSegment(cut.id, cut.id, 0, cut.duration, speaker=utterance.speaker)
        return lhotse.utils.fastcopy(cut, supervisions=[said])

    return lhotse.CutSet([cut_of(u) for u in Demo().train if u.id[-2:] in ("00", "01")][:8])


@pytest.fixture(scope="module")
def adapted(cuts):
    return Frontend.fit(cuts, ["basis_cmllr"], kind="fbank", settings=SMALL).requires_grad_(False)


def unscaled(frontend, waveform):
    return frontend(waveform[None])[0][0] / frontend.steps["scale"].matrix.diag()


def test_cuts_and_their_manifest_fit_what_their_files_do(cuts, adapted, tmp_path):
    cuts.to_file(manifest := tmp_path / "cuts.jsonl.gz")
    files = [cut.recording.sources[0].source for cut in cuts]
    speakers = [cut.supervisions[0].speaker for cut in cuts]
    for speech in ({"audio": str(manifest)}, {"audio": files, "speakers": speakers}):
        fitted = Frontend.fit(**speech, steps=["basis_cmllr"], kind="fbank", settings=SMALL)
        assert_close(fitted.state_dict(), adapted.state_dict())
    with pytest.raises(AdaptError, match="names its own speakers"):
        Frontend.fit(cuts, speakers=speakers)


def test_a_manifests_commands_run_only_if_they_are_allowed(cuts, tmp_path):
    lines = (f"{cut.id} cat '{cut.recording.sources[0].source}' |\n" for cut in cuts)
    (tmp_path / "wav.scp").write_text("".join(lines))
    with pytest.raises(AdaptError, match="line 1: this is a shell command"):
        Frontend.fit(tmp_path, [])
    assert Frontend.fit(tmp_path, [], allow_commands=True).dimension == 39


def test_they_are_kaldis_less_their_mean_and_cmllr_moves_only_their_envelope(cuts, adapted):
    waveform = Demo().test[0].load()[0]
    waveform += torch.randn(len(waveform), generator=torch.Generator().manual_seed(0)) / 300
    plain = unscaled(Frontend.fit(cuts, [], kind="fbank"), waveform)
    expected = kaldi.fbank(32768 * waveform[None], num_mel_bins=80)
    assert_close(plain, expected - expected.mean(0), atol=5e-3, rtol=0)
    change = dct((unscaled(adapted, waveform) - plain).numpy(), norm="ortho")
    assert np.abs(change[:, 4:]).max() < 1e-3 < 0.1 < np.abs(change[:, :4]).max()


def test_by_default_a_planted_change_of_all_frequencies_is_warped_back():
    some = [u for u in Demo().train if u.id[-2:] in ("00", "01")][:24]
    speech = {"audio": [u.load()[0] for u in some], "speakers": [u.speaker for u in some]}
    frontend = Frontend.fit(**speech, kind="fbank")
    waveform = torch.cat([utterance.load()[0] for utterance in Demo().test[:3]])
    voices = [resample(waveform, rate, 16000) for rate in (15000, 16000, 17000)]
    places = torch.cat([frontend.enroll(voice[None]).estimates["vtln"] for voice in voices])
    planted = torch.tensor([15 / 16, 16 / 17]).log().double()
    assert_close(0.03 * places.diff(), planted, atol=0.025, rtol=0)  # Warps are 3% apart.

    def apart(frontend):
        low, high = (frontend(voice[None])[0].mT for voice in voices[::2])
        return (torch.nn.functional.interpolate(low, high.shape[2]) - high).square().mean()

    assert apart(frontend) < 0.6 * apart(Frontend.fit(**speech, steps=[], kind="fbank"))


def test_a_stream_gives_the_offline_result(adapted, speech):
    waveform, state = speech[0][0, :9000], adapted.enroll(*speech)
    stream = adapted.stream(block=0.03, state=state)
    for _ in range(2):
        found = torch.cat([*map(stream.push, waveform.split(700)), stream.flush()])
        assert_close(found, adapted(waveform[None], state=state)[0][0], atol=5e-3, rtol=1e-3)


@pytest.mark.parametrize("samples", [1000, 1039, 1040, 1121])
def test_the_extractors_frames_are_lhotses(samples, tmp_path):
    Frontend(Fbank(mel_bins=80, high_hz=-400), {}).save(tmp_path / "kaldi")
    Frontend(WhisperFbank(), {}).save(tmp_path / "whisper")
    audio = np.random.default_rng(0).uniform(-0.5, 0.5, (1, samples)).astype(np.float32)
    expected = lhotse.Fbank().extract(32768 * audio, 16000)
    found = FrontendExtractor(tmp_path / "kaldi").extract(audio, 16000)
    np.testing.assert_allclose(found, expected, atol=5e-3)
    assert FrontendExtractor(tmp_path / "whisper").extract(audio, 16000).shape == expected.shape


def test_lhotse_stores_and_batches_the_same_features(cuts, adapted, tmp_path):
    adapted.save(tmp_path)
    FrontendExtractor(tmp_path).to_yaml(tmp_path / "extractor.yaml")
    extractor = lhotse.FeatureExtractor.from_yaml(tmp_path / "extractor.yaml")
    extractor, cuts = pickle.loads(pickle.dumps(extractor)), cuts.subset(first=3)
    alone = cuts.compute_and_store_features(extractor, tmp_path / "alone")
    padded = cuts.compute_and_store_features_batch(
        extractor, tmp_path / "padded", num_workers=0, collate=True
    )
    for cut, features, length in zip(alone, *OnTheFlyFeatures(extractor)(cuts), strict=True):
        np.testing.assert_allclose(features[:length], cut.load_features(), atol=1e-3)
        np.testing.assert_allclose(padded[cut.id].load_features(), cut.load_features(), atol=1e-3)
    for audio, rate, message in (((2, 800), 16000, "one channel"), ((800,), 8000, "resample")):
        with pytest.raises(AdaptError, match=message):
            extractor.extract(np.zeros(audio, np.float32), rate)
