from math import nan

import pytest

from adapt.misfits import FitScale, misfits

SCALE = FitScale(least=0.1, share=0.4, usual=0.2, clear=0.5)


@pytest.mark.parametrize(
    ("fits", "named"),
    [
        pytest.param([0.8, 0.8, 0.8, 0.25], [3], id="much is asked of a well known voice"),
        pytest.param([0.3, 0.3, 0.3, 0.15], [], id="and little of a strange one"),
        pytest.param([0.4, 0.45, 0.0, 0.05, 0.0], [2, 3, 4], id="a true minority is not named"),
        pytest.param([0.0, 0.05, 0.0, 0.05, 0.3], [0, 1, 2, 3, 4], id="luck among false ones"),
        pytest.param([0.0, 0.05, 0.0, 0.05, 0.7], [0, 1, 2, 3], id="a clear one among them"),
        pytest.param([nan], [0], id="no score"),
    ],
)
def test_a_transcript_is_judged_beside_the_speakers_others(fits, named):
    assert misfits(dict(enumerate(fits)), SCALE) == named
