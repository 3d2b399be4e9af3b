import numpy as np
import pytest

from adapt.neural.enrol.verdict import Sentence, verdict_of


def verdict(before, after, loss=1.0, words=10, units=None, evidence="held back"):
    """`loss` is that after, relative to that before."""
    pairs = zip(before, after, strict=True)
    sentences = [Sentence("", "", "", "", words, old, new, 10.0, 10.0 * loss) for old, new in pairs]
    return verdict_of(sentences, units or range(len(before)), evidence)


@pytest.mark.parametrize(
    ("before", "after", "loss", "outcome"),
    [
        ([3] * 10, [2] * 6 + [3] * 4, 1.0, "better"),  # Ten clips are enough.
        ([3] * 10, [2, 1, 2, 4] + [3] * 6, 0.7, "better"),
        ([3] * 10, [2, 1, 2, 4] + [3] * 6, 0.95, "too little to tell"),
        ([3] * 10, [2] * 6 + [3] * 4, 1.1, "too little to tell"),
        ([30, 3, 3, 3], [0, 4, 3, 3], 0.5, "too little to tell"),  # One clip proves nothing.
        ([3, 3], [0, 0], 0.5, "too little to tell"),
        ([3] * 40, [3] * 38 + [2, 4], 0.7, "no gain"),
        ([0] * 40, [0] * 40, 0.7, "no gain"),
        ([3] * 12, [3] * 12, 0.9, "too little to tell"),
        ([3] * 3, [4, 3, 3], 1.2, "too little to tell"),
        ([3] * 3, [5, 3, 3], 0.9, "too little to tell"),
        ([3] * 3, [5, 3, 3], 1.2, "worse"),
        ([3] * 3, [11, 3, 3], 0.9, "worse"),
        ([3] * 9, [4] * 6 + [3] * 3, 0.9, "worse"),
    ],
)
def test_an_outcome_needs_more_than_chance(before, after, loss, outcome):
    assert verdict(before, after, loss).outcome == outcome


def test_pieces_of_one_recording_count_once_and_learnt_speech_proves_no_gain():
    assert verdict([3] * 12, [2] * 12, 0.5).outcome == "better"
    assert verdict([3] * 12, [2] * 12, 0.5, units="aaaabbbbcccc").outcome != "better"
    assert verdict([3] * 12, [0] * 12, 0.1, evidence="trained on").outcome != "better"


def test_noise_is_seldom_called_better_and_the_interval_covers_a_planted_gain():
    random, called, covered = np.random.default_rng(1), 0, 0
    for _ in range(200):
        before, after = random.poisson(3, (2, 40)).tolist()
        called += verdict(before, after, random.uniform(0.9, 1.0)).outcome == "better"
        low, high = verdict(before, random.binomial(before, 0.8).tolist()).interval
        covered += low <= 0.2 <= high
    assert called <= 16
    assert 165 <= covered <= 195


def test_each_outcome_says_what_to_do_next():
    assert "record some minutes more" in str(verdict([3] * 4, [3, 2, 3, 4]))
    assert "try a larger model" in str(verdict([0] * 40, [0] * 40))
    assert "30 errors before and 20 after, in 100 words" in str(verdict([3] * 10, [2] * 10))


def test_a_verdict_does_not_contradict_itself():
    random, outcomes = np.random.default_rng(2), set()
    for _ in range(300):
        before = random.poisson(3, random.integers(3, 30))
        after = random.binomial(before + 1, random.uniform(0.5, 0.9))
        found = verdict(before.tolist(), after.tolist(), random.uniform(0.7, 1.1))
        outcomes.add(found.outcome)
        assert str(found) == f"{found.headline} {found.reason} {found.next_step}"
        assert "% fewer" not in found.reason or found.outcome == "better"
        if found.interval and found.outcome not in ("better", "worse"):
            assert found.interval[0] <= 0 <= found.interval[1]
        if found.errors_after > found.errors_before + 1 and found.outcome != "worse":
            assert "is still used" in found.reason
    assert outcomes >= {"better", "worse", "too little to tell"}
