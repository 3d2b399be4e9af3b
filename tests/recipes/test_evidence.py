from math import nan

import numpy as np
import pytest

from adapt.misfits import Fit, FitScale, misfits, sums_of_halves

SCALE = FitScale(least=0.1, usual=0.2, clear=0.5, share=0.8, slack=0.2)


@pytest.mark.parametrize(
    ("fits", "named"),
    [
        pytest.param([0.8, 0.8, 0.8, 0.25], [3], id="much is asked of a well known voice"),
        pytest.param([0.3, 0.3, 0.3, 0.15], [], id="and little of a strange one"),
        pytest.param([0.4, 0.45, 0.0, 0.05, 0.0], [2, 3, 4], id="a true minority is not named"),
        pytest.param([0.0, 0.05, 0.0, 0.05, 0.3], [0, 1, 2, 3, 4], id="luck among false ones"),
        pytest.param([0.0, 0.05, 0.0, 0.05, 0.7], [0, 1, 2, 3], id="a clear one among them"),
        pytest.param([nan], [0], id="no score"),
        pytest.param([0.8, 0.8, 0.25, nan], [2, 3], id="no score hides no other"),
    ],
)
def test_a_transcript_is_judged_beside_the_speakers_others(fits, named):
    assert misfits({index: Fit(x, x) for index, x in enumerate(fits)}, SCALE) == named


def test_a_wrong_half_is_named_though_the_whole_fits():
    assert misfits({"true": Fit(0.6, 0.8), "half": Fit(0.6, 0.3)}, SCALE) == ["half"]
    assert Fit.of_pieces([Fit(0.8, 0.8)] * 2 + [Fit(0.0, 0.1)] * 2) == (0.4, 0.1)
    assert sums_of_halves(np.array([1, 0, 2, 4, 0])).tolist() == [3, 6, 6]
