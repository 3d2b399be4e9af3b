"""Tensors in other libraries' conventions, and digital silence."""

import pytest
import torch

from adapt.errors import AdaptError
from adapt.features import Fbank, Mfcc
from tests.recordings import hiss, voice

SPEECH = torch.from_numpy(voice(2) + hiss(2))[None]


@pytest.fixture(params=["Mfcc", "Fbank", "frontend", "state", "enroll"])
def analyse(request, frontend):
    state = frontend.enroll(SPEECH)
    return {
        "Mfcc": Mfcc(),
        "Fbank": Fbank(),
        "frontend": frontend,
        "state": lambda *given: frontend(*given, state=state),
        "enroll": frontend.enroll,
    }[request.param]


@pytest.mark.filterwarnings("error:adapt")
def test_other_conventions_are_named_and_ours_is_not(analyse):
    analyse(3 * SPEECH, torch.tensor([32000]))
    with pytest.warns(UserWarning, match="32768"):
        analyse(32768 * SPEECH)
    with pytest.raises(AdaptError, match="lengths"):
        analyse(SPEECH, torch.tensor([1.0]))
    for channels in (1, 2):
        with pytest.raises(AdaptError, match="one channel"):
            analyse(SPEECH.T.expand(-1, channels))


def test_a_stream_names_them_too(frontend):
    with pytest.warns(UserWarning, match="32768"):
        frontend.stream().push(32768 * SPEECH[0])
    with pytest.raises(AdaptError, match="samples"):
        frontend.stream().push(SPEECH.T.expand(-1, 2))


def test_zeros_around_speech_hardly_move_its_features(frontend, speech):
    noisy = speech[0][:1, : speech[1][0]] + 0.003 * torch.randn(int(speech[1][0]))
    gated = torch.nn.functional.pad(noisy, (16000, 16000))
    plain, padded = frontend(noisy)[0][0], frontend(gated)[0][0, 100:-100]
    assert (padded - plain)[10:-10].square().mean() < 0.02 * plain.var()
