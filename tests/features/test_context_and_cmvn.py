import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close
from torchaudio.functional import sliding_window_cmn

from adapt.errors import AdaptError
from adapt.features import Cmvn, Deltas, Splice
from adapt.formats.kaldi import read_matrix

MODULES = [Deltas(), Splice(2, 1), Cmvn("utterance", variance=True), Cmvn("sliding", window=4)]


def test_deltas_match_kaldi(kaldi):
    ((key, expected),) = kaldi.ark("deltas.ark").items()
    mfcc = kaldi.ark("mfcc.ark")[key]
    assert_close(Deltas()(mfcc, torch.tensor([len(mfcc)])), expected, atol=1e-4, rtol=0)


def test_speaker_means_splicing_and_projection_match_kaldi(kaldi):
    mfcc = kaldi.ark("mfcc.ark")
    lengths = torch.tensor([len(matrix) for matrix in mfcc.values()])
    speakers = torch.tensor([70 if key.startswith("fcaw") else -3 for key in mfcc])
    normalised = Cmvn("speaker")(torch.cat([*mfcc.values()]), lengths, speakers)
    features = Splice()(normalised, lengths) @ read_matrix(kaldi.folder / "model/final.mat").T
    assert_close(features, torch.cat([*kaldi.features.values()]), atol=1e-4, rtol=0)


@pytest.mark.parametrize("length", [5, 50])
@pytest.mark.parametrize("variance", [False, True])
def test_sliding_normalisation_matches_torchaudio(length, variance):
    features = torch.randn(1, length, 3).double()
    expected = sliding_window_cmn(features, 11, center=True, norm_vars=variance)
    cmvn = Cmvn("sliding", window=11, variance=variance)
    assert_close(cmvn(features, torch.tensor([length])), expected)


@pytest.mark.parametrize("module", MODULES)
@given(lengths=st.lists(st.integers(0, 9), min_size=1, max_size=4))
def test_neither_padding_nor_neighbours_change_an_utterance(module, lengths):
    parts, lengths = [torch.randn(length, 2) for length in lengths], torch.tensor(lengths)
    alone = [module(part, torch.tensor([len(part)])) for part in parts]
    assert_close(module(torch.cat(parts), lengths), torch.cat(alone))
    assert_close(module(pad_sequence(parts, True, torch.nan), lengths), pad_sequence(alone, True))


@pytest.mark.parametrize("module", MODULES)
def test_gradients(module):
    features = torch.randn(2, 6, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: module(x, torch.tensor([6, 3])), features)


def test_the_speaker_scope_needs_speakers():
    with pytest.raises(AdaptError, match="needs `speakers`"):
        Cmvn("speaker")(torch.zeros(1, 2, 3), torch.tensor([2]))
