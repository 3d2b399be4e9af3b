"""Against Kaldi 5.5's `ivector-extract-online2`, on a tiny extractor of seeded numbers.

`online_ivectors.json` has each case's output of that program, for the files that `write_case`
makes: every fourth vector of each utterance.
"""

import json
from pathlib import Path
from random import Random

import numpy as np
import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats.kaldi import read_ivector_extractor, read_online_ivector_extractor
from tests.data.test_corpora import lay_out

CEPSTRA, PROJECTED, GAUSSIANS, SIZE = 3, 4, 8, 3
LENGTHS, SPEAKERS = (131, 1250, 47, 88), (0, 0, 0, 1)
CASES = {
    "defaults": {},
    "max_count": {"conf/ivector_extractor.conf": "--max-count=20\n--ivector-period=7\n"},
    "pruning": {
        "conf/ivector_extractor.conf": "--num-gselect=3\n--min-post=0.2\n--posterior-scale=0.5\n"
        "--max-remembered-frames=50\n--online-cmvn-iextractor=true\n"
    },
    "normalising": {"online_cmvn.conf": "--norm-vars=true\n--global-frames=30\n"},
}


def as_text(values):
    rows = np.atleast_2d(values) if isinstance(values, np.ndarray) else values
    return " [ " + "\n".join(" ".join(map(str, row)) for row in rows) + " ]\n"


def write_case(folder, name):
    """Returns the utterances' features."""
    random = Random(0)

    def draw(*shape):
        return np.reshape([round(random.gauss(0, 1), 3) for _ in range(np.prod(shape))], shape)

    def precision():
        root = np.eye(PROJECTED) + 0.2 * draw(PROJECTED, PROJECTED)
        return as_text([row[: n + 1] for n, row in enumerate(root @ root.T)])

    weights = as_text(np.full(GAUSSIANS, 1 / GAUSSIANS))
    inverse_variances = 0.5 + draw(GAUSSIANS, PROJECTED) ** 2
    loadings = "".join(as_text(draw(PROJECTED, SIZE) * [0.1, 1, 1]) for _ in range(GAUSSIANS))
    files = {
        "final.dubm": f"<DiagGMM> <WEIGHTS> {weights} <MEANS_INVVARS> "
        f"{as_text(draw(GAUSSIANS, PROJECTED) * inverse_variances)} <INV_VARS> "
        f"{as_text(inverse_variances)} </DiagGMM>\n",
        "final.ie": f"<IvectorExtractor> <w> [ ]\n<w_vec> {weights} <M> {GAUSSIANS} {loadings}"
        f"<SigmaInv> {''.join(precision() for _ in range(GAUSSIANS))}"
        "<IvectorOffset> 10 </IvectorExtractor>\n",
        "final.mat": as_text(0.3 * draw(PROJECTED, 4 * CEPSTRA + 1)),
        "global_cmvn.stats": as_text([[900, -400, 100, 1000], [2500, 1800, 900, 0]]),
        "splice_opts": "--left-context=2\n--right-context=1\n",
        "online_cmvn.conf": "# as in the recipes\n",
    }
    lay_out(folder, files | CASES[name])
    return [torch.tensor(draw(length, CEPSTRA) + draw(CEPSTRA)).float() for length in LENGTHS]


@pytest.mark.parametrize("name", CASES)
def test_the_vectors_are_kaldis(tmp_path, name):
    features, extractor = write_case(tmp_path, name), read_online_ivector_extractor(tmp_path)
    found = extractor(pad_sequence(features, True), torch.tensor(LENGTHS), torch.tensor(SPEAKERS))
    kaldis = json.loads(Path(__file__).with_name("online_ivectors.json").read_text())[name]
    for vectors, length, expected in zip(found, LENGTHS, kaldis, strict=True):
        count = -(-length // extractor.settings.ivector_period)
        assert_close(vectors[:count:4], torch.tensor(expected), atol=1e-3, rtol=0)
        assert not vectors[count:].any()


def test_the_reader_for_whole_utterances_points_to_the_online_one(tmp_path):
    write_case(tmp_path, "defaults")
    with pytest.warns(UserWarning, match="read_online_ivector_extractor"):
        read_ivector_extractor(tmp_path / "final.dubm", tmp_path / "final.ie")


def test_options_that_do_not_fit_are_refused(tmp_path):
    write_case(tmp_path, "defaults")
    with pytest.raises(AdaptError, match="there is no option max_counts"):
        read_online_ivector_extractor(tmp_path, max_counts=3)
    (tmp_path / "splice_opts").unlink()
    with pytest.raises(AdaptError, match=r"final\.mat does not take 9 frames of 3 values"):
        read_online_ivector_extractor(tmp_path)
