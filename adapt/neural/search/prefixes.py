"""Beam search over the prefixes of a CTC model's text (Hannun et al., 2014), with scorers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from adapt.neural.search.scorers import Scorer, Scorers

_WIDTH = 24  # prefixes
_MARGIN = 16.0  # nats below the best prefix
_LEAST_SCORE = -16.0  # the log-probability of a token that is still tried
_MOST_TOKENS = 10  # that are tried at a frame
Trail = tuple[int, "Trail"] | None  # a frame's token, and the frames before it
State = tuple[int, ...]  # of the scorers


@dataclass(eq=False)
class _Prefix:
    """A text so far. Each is made once, so that all paths which spell it meet."""

    last: int
    state: State
    earned: float = 0.0
    promised: float = 0.0
    longer: dict[int, "_Prefix"] = field(default_factory=dict)


@dataclass
class _Paths:
    """The summed probability of some paths, as a log, and the best one of them."""

    total: float
    best: float
    trail: Trail


class _Transitions:
    """The scorers' answers for these `tokens`, read back once for each state that is reached."""

    def __init__(self, scorers: Sequence[Scorer], tokens: Iterable[int]) -> None:
        self._scorers, self._columns = Scorers([scorers]), {x: n for n, x in enumerate(tokens)}
        self._tokens = torch.tensor([list(self._columns)], device=self._scorers.start.device)
        self._rows: dict[State, tuple[list[list[int]], list[float], list[float]]] = {}
        self.start: State = tuple(self._scorers.start.tolist())

    def look_up(self, states: Iterable[State]) -> None:
        if new := list(set(states).difference(self._rows)):
            given = self._tokens.new_tensor([new]), self._tokens.expand(1, len(new), -1)
            answers = (answer[0].tolist() for answer in self._scorers.advance(*given))
            self._rows.update(zip(new, zip(*answers, strict=True), strict=True))

    def extended(self, prefix: _Prefix, token: int) -> _Prefix:
        if token not in prefix.longer:
            column = self._columns[token]
            state, earned, promised = (answers[column] for answers in self._rows[prefix.state])
            prefix.longer[token] = _Prefix(token, tuple(state), prefix.earned + earned, promised)  # type: ignore[arg-type,operator]
        return prefix.longer[token]


def best_prefix_path(scores: Tensor, blank: int, scorers: Sequence[Scorer]) -> list[int]:
    """The token of each frame, on the best path of the best text.

    `scores` (T, vocabulary) are log-probabilities. A text's worth is that of all its paths, with
    what the scorers give it.
    """
    values, indices = scores.topk(min(_MOST_TOKENS, scores.shape[1]))
    likely = indices[values > _LEAST_SCORE].tolist() + indices[:, 0].tolist()
    transitions = _Transitions(scorers, {blank, *likely})
    # By a prefix, and whether the paths end in a blank.
    beams = {(_Prefix(blank, transitions.start), True): _Paths(0.0, 0.0, None)}
    for tokens, chances in zip(indices.tolist(), values.tolist(), strict=True):
        tried = [
            x
            for n, x in enumerate(zip(tokens, chances, strict=True))
            if x[1] > _LEAST_SCORE or not n
        ]
        transitions.look_up(prefix.state for prefix, _ in beams)
        reached: dict[tuple[_Prefix, bool], _Paths] = {}
        least = max(_worth(*beam) for beam in beams.items()) + chances[0] - _MARGIN
        for (prefix, after_blank), paths in beams.items():
            room = least - _worth((prefix, after_blank), paths)
            for token, score in tried:
                if score < room and token != tokens[0]:
                    break
                stays = token == blank or (token == prefix.last and not after_blank)
                key = prefix if stays else transitions.extended(prefix, token), token == blank
                new = _Paths(paths.total + score, paths.best + score, (token, paths.trail))
                reached[key] = _joined(reached[key], new) if key in reached else new
        beams = dict(sorted(reached.items(), key=lambda beam: -_worth(*beam))[:_WIDTH])
    texts: dict[_Prefix, _Paths] = {}
    for (prefix, _), paths in beams.items():
        texts[prefix] = _joined(texts[prefix], paths) if prefix in texts else paths

    transitions.look_up(prefix.state for prefix in texts)

    def final_worth(prefix: _Prefix) -> float:
        return texts[prefix].total + transitions.extended(prefix, blank).earned

    trail, path = texts[max(texts, key=final_worth)].trail, []
    while trail is not None:
        token, trail = trail
        path.append(token)
    return path[::-1]


def _worth(key: tuple[_Prefix, bool], paths: _Paths) -> float:
    return paths.total + key[0].earned + key[0].promised


def _joined(one: _Paths, other: _Paths) -> _Paths:
    better, high = max(one, other, key=lambda x: x.best), max(one.total, other.total)
    total = high + math.log1p(math.exp(-abs(one.total - other.total)))
    return _Paths(total, better.best, better.trail)
