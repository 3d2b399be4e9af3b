import pytest

from adapt.recipes.neural.proof import verdict_of


@pytest.mark.parametrize(
    ("rises", "loss_rose", "verdict"),
    [
        ([-1, -2, -1, -1, -1], False, "better"),
        ([-1, 0, -1], False, "too little to tell"),
        ([-30, 1, 0, 0], False, "too little to tell"),  # One clip proves nothing.
        ([0, 0, 0, 0], True, "too little to tell"),
        ([1, 0, 0], False, "too little to tell"),
        ([1, 0, 0], True, "too little to tell"),
        ([2, 0, 0], False, "too little to tell"),
        ([2, 0, 0], True, "worse"),
        ([7, 0, 0], False, "too little to tell"),
        ([8, 0, 0], False, "worse"),
        ([2, 1, 1, 2, 1], False, "worse"),
    ],
)
def test_a_verdict_needs_more_than_chance(rises, loss_rose, verdict):
    assert verdict_of(rises, 30, loss_rose) == verdict
