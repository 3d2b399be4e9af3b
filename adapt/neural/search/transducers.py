"""A transducer's search, over a batch of windows. With one beam, it is the greedy search.

In each step, the hypotheses of a window that are furthest behind in time take a token, and the
others wait. A token passes as many frames as the model finds likeliest. Hypotheses with the same
text that reach the same frame are one, with the sum of their probabilities.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from adapt.kernels.networks.transducer_loss import Joint
from adapt.neural.search.graphs import RepeatedStep
from adapt.neural.search.scorers import Scorer, Scorers
from adapt.progress import advance

# From tokens (N, 1) and a state (N, ...), to the outputs (N, 1, H) and the next state.
Predictor = Callable[[Tensor, Tensor | None], tuple[Tensor, Tensor]]
_HASH_FACTOR = 6364136223846793005


class Emission(NamedTuple):
    token: int
    frame: int
    frames: int  # that it passes
    score: float  # its log-probability, without any reward


class _Beams(NamedTuple):
    """Each is (windows, beams, ...)."""

    scores: Tensor  # with what has been earned; minus infinity for an empty place
    promised: Tensor
    frames: Tensor
    symbols: Tensor  # written at this frame
    texts: Tensor  # hashed
    states: Tensor  # of the scorers
    predicted: Tensor
    memory: Tensor  # of the prediction network


class TransducerSearch:
    """`encoded` are each window's states (T, H). A frame gets at most `most_symbols` tokens."""

    def __init__(
        self,
        encoded: Sequence[Tensor],
        predict: Predictor,
        joint: Joint,
        scorers: Sequence[Sequence[Scorer]],
        beams: int,
        most_symbols: int,
    ) -> None:
        self._encoded, self._predict, self._joint = (
            pad_sequence(list(encoded), True),
            predict,
            joint,
        )
        device, shape = self._encoded.device, (len(encoded), beams)
        self._lengths = torch.tensor([[len(states)] for states in encoded]).to(device)
        self._scorers = Scorers(scorers) if any(scorers) else None
        self._durations = torch.tensor(joint.durations or (0,)).to(device)
        self._rows, self._most_symbols = (
            torch.arange(shape[0], device=device)[:, None],
            most_symbols,
        )
        zeros = self._lengths.new_zeros(shape)
        scores = zeros.float().index_fill(1, torch.arange(1, beams, device=device), -torch.inf)
        start = self._scorers.start if self._scorers else zeros[0, :0]
        predicted, memory = predict(zeros[:1, :1] + joint.blank, None)
        rest = (x.expand(*shape, *x.shape) for x in (start, predicted[0, 0], memory[0]))
        first = scores, zeros.float(), zeros, zeros, zeros, *rest
        self._beams = _Beams(*(x.clone(memory_format=torch.contiguous_format) for x in first))
        steps = _steps_a_wait(device)
        # For each step and beam: the beam that it came from, and then its `Emission`.
        self._trail, self._place = scores.new_zeros(steps, *shape, 5), zeros.new_zeros(1)

    def run(self) -> list[list[list[Emission]]]:
        """For each window, the tokens of its hypotheses, the best first."""
        step, beams, trails = RepeatedStep(self._step, self._encoded.device), self._beams, []
        while self._is_going().any():
            advance()
            for _ in self._trail:
                step()
            trails.append(self._trail.clone())
        scores = beams.scores
        if self._scorers:  # The end of the text ends its last word.
            nothing = torch.full_like(beams.frames[..., None], self._joint.blank)
            scores = scores + self._scorers.advance(beams.states, nothing).earned[..., 0]
        by_window = torch.cat(trails).transpose(0, 1).cpu()
        return list(map(self._paths, by_window, scores.tolist()))

    def _is_going(self) -> Tensor:
        return (self._beams.frames < self._lengths) & (self._beams.scores > -torch.inf)

    def _step(self) -> None:
        beams, joint, rows, is_going = self._beams, self._joint, self._rows, self._is_going()
        earliest = beams.frames.where(is_going, self._lengths).amin(1, keepdim=True)
        moves = (is_going & (beams.frames == earliest))[..., None]
        heard = self._encoded[rows, earliest.minimum(self._lengths - 1)]
        logits = joint.head(joint.activation(heard + beams.predicted)).float()
        tokens, chances = self._candidates(logits[..., : joint.tokens].log_softmax(2), moves)
        passed = self._durations[logits[..., -len(self._durations) :].argmax(2, keepdim=True)]

        writes = moves & (tokens != joint.blank)
        symbols = beams.symbols[..., None] + writes
        passed = passed.maximum(~writes | (symbols >= self._most_symbols)) * moves
        frames = (beams.frames[..., None] + passed).minimum(self._lengths[..., None])
        texts = beams.texts[..., None]
        texts = (texts * _HASH_FACTOR + tokens + 1).where(writes, texts)
        scores, promised = beams.scores[..., None] + chances, beams.promised[..., None]
        states = beams.states[:, :, None]
        if self._scorers:
            reached = self._scorers.advance(beams.states, tokens)
            scores, promised = (
                scores + reached.earned * writes,
                reached.promised.where(writes, promised),
            )
            states = reached.states.where(writes[..., None], states)

        scores, promised = scores.flatten(1), promised.expand_as(chances).flatten(1)
        if (width := tokens.shape[1]) > 1:
            scores = _merged(scores, (texts * _HASH_FACTOR + frames).flatten(1))
        best = (scores + promised).topk(width).indices
        parents, columns = best // tokens.shape[2], best % tokens.shape[2]
        chosen, states = (rows, parents, columns), states.expand(-1, -1, tokens.shape[2], -1)
        token, has_written, memory = tokens[chosen], writes[chosen], beams.memory[rows, parents]
        predicted, later = self._predict(token.view(-1, 1), memory.flatten(0, 1))
        emitted = token.where(has_written, -1), earliest.expand_as(token), passed[chosen]
        note = torch.stack([x.float() for x in (parents, *emitted, chances[chosen])], dim=2)
        self._trail.index_copy_(0, self._place, note[None])
        self._place.add_(1).remainder_(len(self._trail))
        new = _Beams(
            scores[rows, best],
            promised[rows, best],
            frames[chosen],
            (symbols * (passed == 0))[chosen],
            texts[chosen],
            states[chosen],
            _where(has_written, predicted, beams.predicted[rows, parents]),
            _where(has_written, later, memory),
        )
        for buffer, values in zip(beams, new, strict=True):
            buffer.copy_(values)

    def _candidates(self, scores: Tensor, moves: Tensor) -> tuple[Tensor, Tensor]:
        """Tokens (N, W, C) and their log-probabilities. A beam that waits has one, at no cost."""
        windows, width, size = scores.shape
        chances, tokens = scores.topk(min(width, size))
        if self._scorers:
            owners = self._rows.expand(-1, width).flatten()
            states = self._beams.states.flatten(0, 1)
            more = self._scorers.suggest(states, scores.flatten(0, 1), width, owners)
            tokens = torch.cat([tokens, more.view(windows, width, -1)], dim=2)
            is_spare = (tokens[..., None] == tokens[..., None, :]).tril(-1).any(3) | (tokens < 0)
            tokens = tokens.clamp(min=0)
            chances = scores.gather(2, tokens).masked_fill(is_spare, -torch.inf)
        is_first = torch.arange(tokens.shape[2], device=tokens.device) == 0
        return tokens, chances.where(moves, is_first.float().log())

    def _paths(self, trail: Tensor, scores: list[float]) -> list[list[Emission]]:
        steps, paths = trail.flip(0).tolist(), []
        ranked = sorted(range(len(scores)), key=lambda beam: -scores[beam])
        for beam in (ranked[0], *(beam for beam in ranked[1:] if scores[beam] > -torch.inf)):
            path = []
            for step in steps:
                *whole, score = step[beam]
                beam, token, frame, frames = map(int, whole)
                if token >= 0:
                    path.append(Emission(token, frame, frames, score))
            paths.append(path[::-1])
        return paths


def _steps_a_wait(device: torch.device) -> int:
    return 1 if device.type == "cpu" else 8


def _merged(scores: Tensor, keys: Tensor) -> Tensor:
    """Of `scores` (N, C) with one key, the best gets their sum and the others nothing."""
    alike = scores[:, None].where(keys[:, None] == keys[..., None], -torch.inf)
    is_best = alike.argmax(2) == torch.arange(scores.shape[1], device=scores.device)
    return alike.logsumexp(2).where(is_best, -torch.inf)


def _where(condition: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """By beam."""
    return chosen.view_as(other).where(
        condition.view(*condition.shape, *[1] * (other.ndim - 2)), other
    )
