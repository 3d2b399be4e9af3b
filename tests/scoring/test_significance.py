import random
import re
import subprocess
from itertools import product

import numpy as np
import pytest

from adapt.errors import AdaptError
from adapt.scoring import compare, wer_interval
from adapt.scoring.error_rates import WordErrors


def scores(errors, words=100):
    return {"speakers": {f"s{n}": {"errors": e, "words": words} for n, e in enumerate(errors)}}


def test_letter_errors_are_those_of_sclite(sctk, tmp_path):
    draw = random.Random(0)

    def sentence():
        return [
            "".join(draw.choices("abcdé", k=draw.randint(1, 5))) for _ in range(draw.randrange(6))
        ]

    pairs = [(sentence(), sentence()) for _ in range(300)]
    for name, side in zip(("ref", "hyp"), zip(*pairs, strict=True), strict=True):
        lines = (f"{' '.join(words)} (s-{n})\n" for n, words in enumerate(side))
        (tmp_path / name).write_text("".join(lines), "utf-8")
    command = "sclite -r ref trn -h hyp trn -i rm -e utf-8 -c -o pra stdout"
    report = subprocess.check_output([sctk, *command.split()], cwd=tmp_path, text=True)
    counts = re.findall(r"id: \(s-(\d+)\)\nScores: \(#C #S #D #I\) (.*)", report)
    assert len(counts) == 300
    excess = []
    for index, row in counts:
        correct, substituted, deleted, inserted = map(int, row.split())
        ours = WordErrors.between(*pairs[int(index)])
        assert ours.letters == correct + substituted + deleted
        excess.append(substituted + deleted + inserted - ours.letter_errors)
    # sclite weighs a substitution 4 and a gap 3, so now and then it misses the fewest errors.
    assert min(excess) == 0
    assert sum(excess) <= 5


def test_wilcoxon_agrees_with_enumerating_every_sign():
    changes = np.array([-9, -7, -6, -4, 3, -2, 1, -11])
    ranks = np.abs(changes).argsort().argsort() + 1
    sums = np.array(list(product([0, 1], repeat=8))) @ ranks
    result = compare(scores([*(30 + changes), 30]), scores([30] * 9))
    assert result["p"] == pytest.approx(2 * (sums <= ranks[changes > 0].sum()).mean())
    assert result["difference"] == pytest.approx(changes.sum() / 9)


def test_the_interval_is_that_of_a_mean_and_pairing_narrows_it():
    errors = np.random.default_rng(0).integers(10, 60, 200)
    reach = 1.96 * errors.std() / 200**0.5
    expected = [errors.mean() - reach, errors.mean() + reach]
    assert wer_interval(scores(errors)) == pytest.approx(expected, abs=0.1)
    assert compare(scores(errors - 2), scores(errors))["interval"] == pytest.approx([-2, -2])


def test_degenerate_comparisons():
    assert compare(scores([3]), scores([3])) == {"difference": 0, "interval": None, "p": 1}
    with pytest.raises(AdaptError, match="same speakers"):
        compare(scores([3, 4]), scores([3]))
