"""How sure a word error rate, or a difference of two, is. The speaker is the unit of chance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adapt.errors import AdaptError

Scores = Mapping[str, Any]  # the result of `score`, or the content of a results.json
_RESAMPLES, _AT_ONCE = 10_000, 200
_PERCENTILES = 2.5, 97.5


def wer_interval(scores: Scores) -> list[float] | None:
    """The uncertainty of the word error rate in the content of a `results.json`.

    The 95% bootstrap interval, in percent. None with fewer than two speakers.
    """
    return _interval(*_by_speaker(scores))


def compare(scores: Scores, baseline: Scores) -> dict[str, Any]:
    """Compares two results on the same speakers. Each is the content of a `results.json`.

    `difference` in WER with its paired 95% `interval`, and `p` of Wilcoxon's signed-rank test.

    The test is two-sided, on the speakers' error rates. Speakers with no difference drop out.
    """
    from scipy.stats import wilcoxon

    (errors, words), (base_errors, base_words) = _by_speaker(scores), _by_speaker(baseline)
    if scores["speakers"].keys() != baseline["speakers"].keys() or (words != base_words).any():
        raise AdaptError("only results of the same speakers and transcripts can be compared")
    extra = errors - base_errors
    return {
        "difference": 100 * float(extra.sum() / words.sum()) if len(words) else None,
        "interval": _interval(extra, words),
        "p": float(wilcoxon(extra / words).pvalue) if extra.any() else 1.0,
    }


def _by_speaker(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    rows = [(s["errors"], s["words"]) for _, s in sorted(scores["speakers"].items()) if s["words"]]
    errors, words = np.array(rows, dtype=np.float64).reshape(-1, 2).T
    return errors, words


def _interval(errors: np.ndarray, words: np.ndarray) -> list[float] | None:
    if len(words) < 2:
        return None
    random = np.random.default_rng(0)
    shape = _AT_ONCE, len(words)
    draws = (random.integers(len(words), size=shape) for _ in range(_RESAMPLES // _AT_ONCE))
    rates = [100 * errors[drawn].sum(1) / words[drawn].sum(1) for drawn in draws]
    return np.percentile(rates, _PERCENTILES).tolist()
