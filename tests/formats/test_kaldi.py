import contextlib
from itertools import groupby

import kaldiio
import numpy as np
import pytest
import torch
from hypothesis import given
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats.kaldi import read_graph, read_matrix, read_model, read_transforms, read_tree
from tests.damage import DAMAGE, damaged

TEXT_MODEL = """<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.75 <Transition> 1 0.25 </State> <State> 1 </State>
</TopologyEntry> </Topology> <Triples> 2 1 0 1 2 0 0 </Triples>
<LogProbs> [ 0 -1 -1 -1 -1 ] </LogProbs> </TransitionModel> <DIMENSION> 2 <NUMPDFS> 2
<DiagGMM> <GCONSTS> [ 0 ] <WEIGHTS> [ 1 ] <MEANS_INVVARS> [ 2 6 ] <INV_VARS> [ 2 3 ] </DiagGMM>
<DiagGMM> <WEIGHTS> [ 0.25 0.75 ] <MEANS_INVVARS> [
  1 1
  4 4 ] <INV_VARS> [
  1 1
  1 2 ] </DiagGMM>
"""
TEXT_TREE = """ContextDependency 1 0 ToPdf TE 0 3 ( NULL CE 1 SE -1 [ 0 2 ] { CE 0 CE 2 } )
EndContextDependency"""


def test_transition_ids_give_kaldis_states_and_phones(kaldi):
    states, phones = kaldi.integers("ali_pdf.txt"), kaldi.integers("ali_phone.txt")
    for key, ids in kaldi.integers("ali.txt").items():
        assert kaldi.model.transition_states[ids].equal(states[key])
        assert kaldi.model.transition_phones[ids].equal(phones[key])
    assert (kaldi.model.mixtures.state_count, len(kaldi.model.mixtures.gaussians)) == (712, 9031)


def test_the_tree_gives_the_states_of_kaldis_alignments(kaldi):
    tree, checked = read_tree(kaldi.folder / "model" / "tree"), 0
    phones = kaldi.integers("ali_phone.txt")
    for key, states in kaldi.integers("ali_pdf.txt").items():
        spoken, durations = phones[key].unique_consecutive(return_counts=True)
        padded = [0, *spoken.tolist(), 0]
        visits = [
            of_phone.unique_consecutive().tolist() for of_phone in states.split(durations.tolist())
        ]
        # A phone said twice running hides a boundary; silence has no fixed order of states.
        if all(len(states) <= 3 for states, p in zip(visits, spoken, strict=True) if p > 5):
            for n in np.flatnonzero(spoken > 5):
                contexts = np.array([[*padded[n : n + 3], position] for position in range(3)])
                assert [state for state, _ in groupby(tree.states(contexts))] == visits[n]
                checked += 1
    assert checked > 300
    assert tree.state_count == 712


def test_text_models_and_monophone_trees(tmp_path):
    (tmp_path / "mdl").write_text(TEXT_MODEL)
    (tmp_path / "tree").write_text(TEXT_TREE)
    model = read_model(tmp_path / "mdl")
    assert model.transition_states.tolist() == [-1, 1, 1, 0, 0]
    assert model.mixtures.gaussians.means.tolist() == [[1, 2], [1, 1], [4, 2]]
    contexts = np.array([[2, 1, 2, 0], [1, 2, 1, 1], [1, 2, 1, 2]])
    assert read_tree(tmp_path / "tree").states(contexts).tolist() == [1, 2, 0]


@pytest.mark.parametrize("text", [False, True])
def test_transforms_written_by_kaldiio(tmp_path, text):
    written = {"one": torch.randn(2, 3), "two": torch.randn(2, 3)}
    kaldiio.save_ark(str(tmp_path / "ark"), {k: v.numpy() for k, v in written.items()}, text=text)
    assert_close(read_transforms(tmp_path / "ark"), written)


def test_wrong_and_truncated_files_are_named(kaldi, tmp_path):
    model = kaldi.folder / "model" / "final.mdl"
    (tmp_path / "cut").write_bytes(model.read_bytes()[:200_000])
    with pytest.raises(AdaptError, match=r"cut, byte \d+: the file is cut short"):
        read_model(tmp_path / "cut")
    with pytest.raises(AdaptError, match=r"final\.mdl.*expected FM or DM"):
        read_matrix(model)
    with pytest.raises(AdaptError, match=r"final\.mdl is not an OpenFst graph"):
        read_graph(model, kaldi.model)


@pytest.mark.parametrize(("reader", "sample"), [(read_model, TEXT_MODEL), (read_tree, TEXT_TREE)])
@given(**DAMAGE)
def test_any_damage_gives_a_value_or_our_error(tmp_path_factory, reader, sample, at, cut, noise):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(damaged(sample, at, cut, noise))
    with contextlib.suppress(AdaptError):
        assert reader(path)
