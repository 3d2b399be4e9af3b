import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats.kaldi import read_ivector_extractor
from adapt.methods import AlignedSpeech, IVectorExtractor, Segments
from adapt.methods.rdlt.rdlt import _with_silence

CENTRES = 8 * torch.eye(4)  # The last is silence.


def speak(voices, vector, count, among=3):
    sounds = torch.randint(among, (count,))
    return (CENTRES + voices @ vector)[sounds] + torch.randn(count, 4), sounds < 3


def fitted(**settings):
    voices, truth = 0.4 * torch.randn(4, 4, 2), torch.randn(150, 2)
    frames, spoken = map(
        torch.cat, zip(*(speak(voices, ivector, 200, 4) for ivector in truth), strict=True)
    )
    extractor = IVectorExtractor(2, 4, **settings)
    extractor.fit([Segments(frames, torch.arange(150).repeat_interleave(200), 150)], [spoken])
    return extractor, voices, truth, frames.view(150, 200, 4)


def vector_of(extractor, frames):
    return extractor(frames[None], torch.tensor([len(frames)]))[0].detach()


def test_kaldis_extractor_gives_kaldis_vectors(kaldi):
    folder = kaldi.folder / "ivector"
    extractor = read_ivector_extractor(folder / "final.dubm", folder / "final.ie")
    lines = [
        line.split() for line in (kaldi.folder / "expected/ivectors.txt").read_text().splitlines()
    ]
    features = [kaldi.features[line[0]] for line in lines]
    found = extractor(
        torch.nn.utils.rnn.pad_sequence(features, True), torch.tensor([*map(len, features)])
    )
    assert_close(
        found, torch.tensor([[*map(float, line[2:-1])] for line in lines]), atol=1e-3, rtol=0
    )
    with pytest.raises(AdaptError, match=r"final\.dubm, byte \d+: expected <IvectorExtractor>"):
        read_ivector_extractor(folder / "final.dubm", folder / "final.dubm")


@pytest.mark.parametrize("covariance", ["diagonal", "semi_tied", "full"])
def test_training_recovers_planted_speakers_with_unit_covariance(covariance):
    extractor, _, truth, features = fitted(covariance=covariance)
    found = extractor(features, torch.full((150,), 200)).detach()
    truth = truth - truth.mean(0)
    assert (found @ torch.linalg.lstsq(found, truth).solution - truth).std() < 0.2
    assert_close(found.T.cov(), torch.eye(2), atol=0.1, rtol=0)


def test_speakers_pool_padding_is_ignored_and_gradients_are_right():
    extractor, _, _, features = fitted()
    features, lengths = features[:4, :30].clone(), torch.tensor([30, 10, 20, 0])
    features[1, 10:] = torch.nan
    found = extractor(features, lengths, torch.tensor([7, 3, 7, 5]))
    assert_close(found[2], vector_of(extractor, torch.cat([features[0], features[2, :20]])))
    assert_close(found[1], vector_of(extractor, features[1, :10]))
    assert not found[3].any()
    extractor, short = extractor.double(), features[:1, :8].double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x, t: torch.func.functional_call(extractor, {"loadings": t}, (x, torch.tensor([8]))),
        (short, extractor.loadings),
    )


def test_minutes_of_silence_do_not_swamp_a_vector_and_the_cap_limits_the_count():
    extractor, voices, *_ = fitted()
    speech = speak(voices, torch.tensor([1.0, -1.0]), 300)[0]
    with_silence = torch.cat([CENTRES[3] + 1 + 0.1 * torch.randn(30000, 4), speech])
    alone = vector_of(extractor, speech)
    assert (vector_of(extractor, with_silence) - alone).norm() > 0.5
    extractor.silence_weight = 0
    assert (vector_of(extractor, with_silence) - alone).norm() < 0.1
    extractor.max_frames = 5
    assert_close(vector_of(extractor, speech[:10].repeat(50, 1)), vector_of(extractor, speech[:10]))


def test_behind_cmllr_enrolment_counts_silence_as_training_does():
    """Speaker 1's enrolment is cut short at their third frame."""
    states, speakers = torch.tensor([0, 1, 0, 0, 1, 1, 0]), torch.tensor([0, 0, 0, 1, 1, 1, 1])
    weights = torch.tensor([0.0, 1, 0, 0, 1, 0, 0])
    speech = AlignedSpeech(torch.zeros(7, 2), states, weights, speakers, 2)
    assert _with_silence(speech, torch.tensor([True, False])).tolist() == [1, 1, 1, 1, 1, 0, 0]
