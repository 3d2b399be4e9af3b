"""Beam search over any decoder that writes token by token, in a batch of windows.

A step has fixed shapes, keeps its decisions on the device, and writes only into its own buffers.
Between steps the host chooses the shapes. A GPU keeps them for many steps, which are then one CUDA
graph. A CPU takes the least that the next step needs, and so skips the beams that have ended.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from adapt.neural.search.best_tokens import best_tokens
from adapt.neural.search.graphs import RepeatedStep
from adapt.neural.search.hypotheses import ENDED, GOING, LOOPED, NBest
from adapt.neural.search.scorers import Scorer, Scorers
from adapt.progress import advance
from adapt.records import Record
from adapt.repeats import LONGEST_PHRASE, loop_length
from adapt.settings import Decoding

MARGIN = 4.0  # by which a beam's score may lie below the best
STEPS_A_LOOK = 8  # on a GPU, between the host's looks at whether any beam is still going
_FIRST_STEPS = 64  # that a GPU takes in one shape; each later shape lasts as long as all before it
_HOPELESS = 18.0  # No reward makes up for a token that costs more nats.


class Decoder(Protocol):
    """A family's part of the search."""

    def prepare(self, windows: int, width: int, steps: int) -> None:
        """So many steps follow, each of `width` beams in the first `windows`."""

    def step(self, tokens: Tensor, parents: Tensor) -> Tensor:
        """The states (N, W, D) after `tokens` (N, W). Each follows that beam of the last step."""

    def logits(self, states: Tensor) -> Tensor:
        """(R, V), of `states` (R, D)."""


class Rules(NamedTuple):
    """Of a decoder's tokens."""

    first: int  # that it is fed to begin with
    end: int
    most_steps: int
    suppressed: Sequence[int] = ()
    suppressed_first: Sequence[int] = ()  # also, in the first step
    written: Sequence[int] = ()  # the last of a text that it goes on with, for the scorers


@dataclass(frozen=True)
class _Beams(Record):
    """Of N windows with W beams each. One that is not going has a total of -inf."""

    tokens: Tensor  # (N, W): the last
    parents: Tensor
    totals: Tensor
    scorer_states: Tensor  # (N, W, K)
    # For each period of a loop: the token so many steps ago, and for how long it has recurred.
    recent: Tensor  # (N, W, periods)
    recurred: Tensor
    best_ended: Tensor  # (N, 1)
    count_ended: Tensor
    choices: Tensor  # (N, steps, W, 3), and
    values: Tensor  # (N, steps, W, 2), as `NBest.traced` takes them


def width_of(decoding: Decoding, *, has_scorers: bool) -> int:
    """Promises may all fail, so with scorers the best beam without them has a place too."""
    return (1 if decoding.temperature else decoding.beams) + has_scorers


def runs_ahead(device: torch.device) -> bool:
    """Whether the host only queues the work, so that to read a value back is to wait."""
    return device.type != "cpu"


class BeamSearch:
    """`scorers` has those of each window. The longest windows should come first."""

    def __init__(
        self,
        decoder: Decoder,
        rules: Rules,
        scorers: Sequence[Sequence[Scorer]],
        decoding: Decoding,
        device: torch.device,
    ) -> None:
        def whole(values: object) -> Tensor:
            return torch.tensor(values, dtype=torch.long, device=device)

        self._decoder, self._rules, self._decoding, self._device = decoder, rules, decoding, device
        self._scorers = Scorers(scorers) if any(scorers) else None
        self._count = width_of(decoding, has_scorers=False)
        shape = len(scorers), width_of(decoding, has_scorers=any(scorers))
        self._done, self._suppressed = whole([0]), whole(rules.suppressed)
        self._suppressed_first = whole(rules.suppressed_first)
        self._first_penalty = torch.full((1, 1), -torch.inf, device=device)
        self._loop_after = whole([loop_length(x) - x for x in range(1, LONGEST_PHRASE + 1)])
        generator = torch.Generator().manual_seed(0)
        self._draws = torch.rand(rules.most_steps, 1, generator=generator).to(device)
        totals = torch.full(shape, -torch.inf, device=device)
        totals[:, 0] = 0
        scorer_states = self._scorers.after(rules.written) if self._scorers else whole([])
        self._beams = _Beams(
            self._done.new_full(shape, rules.first),
            self._done.new_zeros(shape),
            totals,
            scorer_states.repeat(*shape, 1),
            self._done.new_full((*shape, LONGEST_PHRASE), -1),
            self._done.new_zeros(*shape, LONGEST_PHRASE),
            totals.new_full((shape[0], 1), -torch.inf),
            self._done.new_zeros(shape[0], 1),
            self._done.new_zeros(shape[0], rules.most_steps, shape[1], 3),
            totals.new_zeros(shape[0], rules.most_steps, shape[1], 2),
        )
        # What a step computes: some windows, their first beams, and of those perhaps only `_rows`.
        self._active, self._width = self._beams, shape[1]
        self._rows: Tensor | None = None

    def run(self) -> list[NBest]:
        done = self._run_ahead() if runs_ahead(self._device) else self._run_lean()
        choices, values = (x[:, :done].tolist() for x in (self._beams.choices, self._beams.values))
        return list(map(NBest.traced, choices, values))

    def _run_ahead(self) -> int:
        prepared, most = 0, self._rules.most_steps
        for done in range(1, most + 1):
            if done > prepared:
                steps = min(max(prepared, _FIRST_STEPS), most - prepared)
                self._decoder.prepare(*self._beams.totals.shape, steps)  # type: ignore[call-arg]
                step, prepared = RepeatedStep(self.step, self._device), prepared + steps
            step()
            if done % STEPS_A_LOOK == 0:
                advance()
                if not self._beams.totals.isfinite().any():
                    break
        return done

    def _run_lean(self) -> int:
        for done in range(self._rules.most_steps):
            advance()
            if not (going := (self._active.totals > -torch.inf).nonzero().tolist()):
                return done
            windows, self._width = going[-1][0] + 1, max(beam for _, beam in going) + 1
            if windows < len(self._active.totals):
                self._active = self._active[:windows]
            rows = [window * self._width + beam for window, beam in going]
            self._rows = None if len(rows) == windows * self._width else torch.tensor(rows)
            self._decoder.prepare(windows, self._width, 1)
            self.step()
        return self._rules.most_steps

    def step(self) -> None:
        """One more token for every beam."""
        beams, width, count = self._active, self._width, self._count
        offered, chances = self._offers(
            self._decoder.step(beams.tokens[:, :width], beams.parents[:, :width])
        )
        totals = beams.totals[:, :width, None] + chances
        if self._scorers is None:
            worths, best = totals.flatten(1).topk(count)
            totals, is_hopeful = worths, None
        else:
            advanced = self._scorers.advance(beams.scorer_states[:, :width], offered)
            totals, promised = (totals + advanced.earned).flatten(1), advanced.promised.flatten(1)
            worths, best = (totals + promised).topk(count)
            surest_total, surest = totals.max(1, keepdim=True)
            is_new = ~((best == surest) & self._is_within_margin(worths)).any(1, True)
            is_new &= self._scorers.counts[: len(best)].any(1, keepdim=True)
            # The surest beam may lie twice as far below the best.
            worths = torch.cat([worths, (surest_total + MARGIN).where(is_new, -torch.inf)], 1)
            best = torch.cat([best, surest], 1)
            totals, is_hopeful = totals.gather(1, best), promised.gather(1, best) > 0
            states = advanced.states.flatten(1, 2)
            beams.scorer_states.copy_(
                states.gather(1, best[..., None].expand_as(beams.scorer_states))
            )
        tokens, parents = offered.flatten(1).gather(1, best), best // offered.shape[2]
        fates = self._fates(tokens, parents, totals, self._is_within_margin(worths), is_hopeful)
        values = torch.stack([chances.flatten(1).gather(1, best), totals], 2)
        beams.choices.index_copy_(1, self._done, torch.stack([tokens, parents, fates], 2)[:, None])
        beams.values.index_copy_(1, self._done, values[:, None])
        beams.totals.copy_(totals.where(fates == GOING, -torch.inf))
        beams.tokens.copy_(tokens)
        beams.parents.copy_(parents)
        self._first_penalty.zero_()
        self._done += 1

    def _is_within_margin(self, worths: Tensor) -> Tensor:
        least = worths[:, :1].maximum(self._active.best_ended) - MARGIN
        return (worths >= least) & (worths > -torch.inf)

    def _offers(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """(N, W, C): the few tokens that each beam may take, and their log-probabilities."""
        shape, rows = states.shape[:2], self._rows

        def chosen(values: Tensor) -> Tensor:
            return values.flatten(0, 1) if rows is None else values.flatten(0, 1)[rows]

        logits = self._decoder.logits(chosen(states)).float()
        logits.index_fill_(1, self._suppressed, -torch.inf)
        penalties = self._first_penalty.expand(len(logits), len(self._suppressed_first))
        scores = logits.index_add_(1, self._suppressed_first, penalties).log_softmax(1)
        is_drawn = self._decoding.temperature > 0
        tokens = self._drawn(scores) if is_drawn else best_tokens(scores, self._count)
        chances = scores.gather(1, tokens)
        if self._scorers is not None:
            windows = chosen(torch.arange(shape[0], device=self._device)[:, None].expand(shape))
            scorer_states = chosen(self._active.scorer_states[:, : shape[1]])
            more = self._scorers.suggest(scorer_states, scores, self._count, windows)
            tokens = torch.cat([tokens, more], 1)
            is_repeated = (tokens[:, :, None] == tokens[:, None]).tril(-1).any(2)[:, self._count :]
            further = scores.gather(1, more.clamp(min=0))
            is_offered = (more >= 0) & (further > -_HOPELESS) & ~is_repeated
            chances = torch.cat([chances, further.where(is_offered, -torch.inf)], 1)
            tokens = tokens.clamp(min=0)
        if rows is not None:
            tokens, chances = (
                x.new_zeros(shape.numel(), x.shape[1]).index_copy_(0, rows, x)
                for x in (tokens, chances)
            )
        return tokens.unflatten(0, shape), chances.nan_to_num(
            -torch.inf, neginf=-torch.inf
        ).unflatten(0, shape)

    def _drawn(self, scores: Tensor) -> Tensor:
        """(R, 1). Every window has the same random numbers, so that its batch does not matter."""
        sums = (scores / self._decoding.temperature).softmax(1).cumsum(1)
        drawn = torch.searchsorted(sums, self._draws[self._done] * sums[:, -1:])
        return drawn.clamp(max=scores.shape[1] - 1)

    def _fates(
        self, tokens: Tensor, parents: Tensor, totals: Tensor, kept: Tensor, hopeful: Tensor | None
    ) -> Tensor:
        """A window stops once enough beams have ended, unless its best other holds a promise."""
        beams, is_end = self._active, tokens == self._rules.end
        stops = is_end | self._in_loops(tokens, parents) if self._decoding.guard else is_end
        ended, going = kept & stops, kept & ~stops
        beams.count_ended.add_(ended.sum(1, keepdim=True))
        best_ended = totals.where(ended, -torch.inf).amax(1, keepdim=True)
        torch.maximum(beams.best_ended, best_ended, out=beams.best_ended)
        goes_on = beams.count_ended < self._count
        if hopeful is not None:
            goes_on |= hopeful.gather(1, going.byte().argmax(1, keepdim=True))
        return torch.where(ended, torch.where(is_end, ENDED, LOOPED), (going & goes_on) * GOING)

    def _in_loops(self, tokens: Tensor, parents: Tensor) -> Tensor:
        """(N, W): what `loop_period` would say of the beams that end in these tokens."""
        beams = self._active
        ancestors = parents[..., None].expand_as(beams.recent)
        recent, recurred = beams.recent.gather(1, ancestors), beams.recurred.gather(1, ancestors)
        torch.mul(recurred + 1, recent == tokens[..., None], out=beams.recurred)
        torch.cat([tokens[..., None], recent[..., :-1]], dim=2, out=beams.recent)
        return (beams.recurred >= self._loop_after).any(2)
