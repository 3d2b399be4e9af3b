import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapt.repeats import loop_period, without_loops
from adapt.scoring.normalisers import basic, english


@pytest.mark.parametrize(
    ("said", "heard", "expected"),
    [
        ("FOUR SIX TWO", "4, 6, 2.", "four six two"),
        ("ZERO ONE NINE", "019", "zero one nine"),
        ("IT'S MR BROWN", "It is Mister Brown!", "it is mister brown"),
        ("TWENTY ONE [NOISE]", "21", "two one"),
    ],
)
def test_english_makes_both_sides_alike(said, heard, expected):
    assert english(said.split()) == english(heard.split()) == tuple(expected.split())


def test_basic_keeps_every_scripts_letters():
    assert basic(["¿Dónde", "l\u2019eau?", "[x]", "हिन्दी", "你好。"]) == (
        "dónde",
        "leau",
        "हिन्दी",
        "你",
        "好",
    )


def test_a_loop_keeps_one_turn_and_ordinary_repeats_stay():
    assert "".join(without_loops("xy" + "abc" * 40 + "z")) == "xyabcz"
    assert without_loops([9] * 200) == [9]
    assert without_loops(repeats := [9] * 6 + [1, 2, 3] * 3) == repeats


@given(st.lists(st.integers(0, 2), max_size=60))
def test_no_loop_is_left(items):
    kept = without_loops(items)
    assert not any(loop_period(kept[:stop]) for stop in range(len(kept) + 1))
