import numpy as np
import pytest
import torch
from torch.testing import assert_close

from adapt.hmm.phones import PLACES, SILENCE, PhoneSet
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import Topology
from adapt.hmm.tying import ContextStatistics, grow_tree

PHONES = PhoneSet.of("ABCD")
HMM = Hmm.monophones(PHONES, Topology(1, 1))
A, B, C, D = (PHONES.word_ids(name)[0] for name in "ABCD")


@pytest.fixture
def planted():
    """A sounds like B, and C like D. D and silence sound different after A or B."""
    contexts = torch.tensor([SILENCE, A, B, C, D])[torch.randint(5, (8000, 4))]
    contexts[:, 3] = 0
    left, centre = contexts[:, 0], contexts[:, 1]
    coloured = ((centre == D) | (centre == SILENCE)) & ((left == A) | (left == B))
    frames = torch.randn(8000, 2)
    frames[:, 0] += 20 * ((centre == A) | (centre == B))
    frames[:, 1] += 5 * coloured
    return frames, contexts


def test_the_first_split_is_the_planted_one_and_silence_is_never_split(planted):
    tree = grow_tree(HMM, ContextStatistics.of(*planted), len(HMM.stay) + 1, 10)
    after = [tree.states(np.array([[left, D, C, 0]]))[0] for left in (A, B, C, D, SILENCE)]
    assert after[0] == after[1] != after[2] == after[3] == after[4]
    assert HMM.with_tree(tree).silent.sum() == 2


def test_every_state_keeps_its_frames_and_unseen_contexts_have_a_state(planted):
    tree = grow_tree(HMM, ContextStatistics.of(*planted), 1000, 300)
    counts = np.bincount(tree.states(planted[1].numpy()))
    assert tree.state_count > len(HMM.stay)
    assert counts[counts > 0].min() >= 300
    unseen = tree.states(np.array([[A + 1, D + 2, B + 3, 0]]))[0]
    assert set(planted[1][tree.states(planted[1].numpy()) == unseen, 1].tolist()) == {D}


def test_each_further_split_is_the_best_that_any_leaf_has():
    """With two phones beside silence, any set of neighbours is one of them or all but one."""
    hmm = Hmm.monophones(PhoneSet.of("AB"), Topology(1, 1))
    contexts = torch.tensor([SILENCE, A, B])[torch.randint(3, (3000, 4))] * torch.tensor(
        [1, 1, 1, 0]
    )
    frames = torch.randn(3000, 2) + torch.randn(13, 13, 13, 2)[tuple(contexts.T[:3])]

    def fit(states):
        parts = (frames[states == state].double() for state in states.unique())
        return sum(
            -0.5 * len(x) * float(x.var(0, correction=0).log().sum()) for x in parts if len(x)
        )

    def states_of(size):
        tree = grow_tree(hmm, ContextStatistics.of(frames, contexts), size, 10)
        return torch.from_numpy(tree.states(contexts.numpy()))

    for size in range(len(hmm.stay), 14):
        states, spoken = states_of(size), contexts[:, 1] != SILENCE
        best = max(
            fit(states.where((states != state) | (contexts[:, side] != phone), -1))
            for state in states[spoken].unique()
            for side in (0, 2)
            for phone in (SILENCE, A, B)
        )
        assert fit(states_of(size + 1)) == pytest.approx(best, abs=0.01)


def test_statistics_of_chunks_merge(planted):
    frames, contexts = planted
    merged = ContextStatistics.of(frames[:50], contexts[:50])
    merged += ContextStatistics.of(frames[50:], contexts[50:])
    ContextStatistics.of(frames, contexts).map(assert_close, merged)


def test_phone_ids_show_the_place_in_the_word():
    assert [phone % PLACES for phone in PHONES.word_ids("ABCD")] == [1, 2, 2, 3]
    assert PhoneSet.of(["sil", "A"]).word_ids(["sil"]) == (SILENCE,)


def test_self_loops_follow_state_durations():
    stay = HMM.with_transitions(HMM.count_transitions(np.tile([2] * 10 + [3] * 2, 1000))).stay
    np.testing.assert_allclose(stay[2:5], [0.9, 0.5, 0.75], atol=2e-3)
