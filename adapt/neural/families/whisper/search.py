"""Beam search in a batch of windows. One beam gives the words of transformers' `generate`."""

from collections.abc import Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

import torch
from torch import Tensor

from adapt.neural.core.network import Query
from adapt.neural.decoding.word_list import WordList
from adapt.neural.families.whisper.beams import Beams, Candidates
from adapt.neural.families.whisper.decoder import BeamDecoder, Memory
from adapt.neural.families.whisper.fixed_search import FixedSearch
from adapt.neural.families.whisper.tokens import Tokens
from adapt.progress import advance
from adapt.settings import Decoding

_CHUNK = 128  # tokens, of which only the best is looked at first
_BEGINNINGS = 3  # of listed words, that each beam is offered
_HOPELESS = 18.0  # No reward makes up for a token that costs more nats.


class Found(NamedTuple):
    beams: Beams
    prompt: list[int]  # the tokens before the text
    language: str | None
    language_confidence: float
    no_speech: float  # the probability that the window holds none
    languages: tuple[tuple[str, float], ...]  # each one's probability


@torch.no_grad()
def search(
    model: Any, tokens: Tokens, memory: Memory, queries: Sequence[Query], decoding: Decoding
) -> list[Found]:
    """The longest windows should come first, since only finished ones at the end cost no time."""
    decoder, firsts = BeamDecoder(model.get_decoder(), memory), [[0]] * len(queries)
    opening = model.proj_out(decoder.step([[tokens.start]] * len(queries), firsts)[:, 0]).float()
    found = _begun(tokens, opening.softmax(1), queries, decoding)
    for place in range(1, len(found[0].prompt) - 1):
        decoder.step([[own.prompt[place]] for own in found], firsts)
    searches, last = [own.beams for own in found], tokens.no_timestamps
    if runs_ahead(opening.device) and not (decoding.temperature or any(x.words for x in queries)):
        FixedSearch(model, tokens, decoder, last, decoding).run(searches)
        return found
    hidden = decoder.step([[last]] * len(queries), firsts)
    chooser = _Chooser(tokens, queries, decoding, opening)
    while True:
        advance()
        width = hidden.shape[1]
        rows = [
            n * width + beam for n, own in enumerate(searches) for beam in range(len(own.going))
        ]
        states = hidden.flatten(0, 1)[torch.tensor(rows, device=hidden.device)]
        is_first = decoder.position == len(found[0].prompt)
        candidates = iter(chooser(model.proj_out(states).float(), searches, is_first=is_first))
        for own in (own for own in searches if own.going):
            own.advance(list(islice(candidates, len(own.going))))
        while searches and not searches[-1].going:
            searches.pop()
        if not searches or decoder.position + 1 >= model.config.max_target_positions:
            return found
        width = max(len(own.going) for own in searches)
        fed = [[(beam.written[-1], beam.parent) for beam in own.going] for own in searches]
        filled = [own + [(tokens.end, 0)] * (width - len(own)) for own in fed]
        hidden = decoder.step(
            *([[pair[side] for pair in own] for own in filled] for side in (0, 1))
        )


def runs_ahead(device: torch.device) -> bool:
    """Whether the host only queues its work. A CPU does better to skip the beams that ended."""
    return device.type != "cpu"


def _begun(
    tokens: Tokens, opening: Tensor, queries: Sequence[Query], decoding: Decoding
) -> list[Found]:
    """`opening` (windows, vocabulary) has the probabilities of what follows the start token."""
    codes, found = list(tokens.languages), []
    chances = opening[:, [tokens.no_speech, *tokens.languages.values()]].tolist()
    for query, (no_speech, *of_languages) in zip(queries, chances, strict=True):
        language, confidence, total = query.language, 1.0, max(sum(of_languages), 1e-30)
        languages = tuple((code, x / total) for code, x in zip(codes, of_languages, strict=True))
        if codes and language is None:
            confidence, language = max((chance, code) for code, chance in languages)
        named = [tokens.languages[language]] if codes and language else []
        prompt = [tokens.start, *named, *tokens.task, tokens.no_timestamps]
        beams = Beams(tokens.end, decoding, query.words.bias if query.words else None)
        found.append(Found(beams, prompt, language, confidence, no_speech, languages))
    return found


class _Chooser:
    """From the scores of all tokens to the few that each beam is offered."""

    def __init__(
        self, tokens: Tokens, queries: Sequence[Query], decoding: Decoding, like: Tensor
    ) -> None:
        def on_device(values: Sequence[int]) -> Tensor:
            return torch.tensor(values, dtype=torch.long, device=like.device)

        self.decoding, self.lists = decoding, [query.words for query in queries]
        self.suppressed = on_device(tokens.suppressed)
        self.suppressed_first = on_device(tokens.suppressed + tokens.suppressed_first)
        self.beginnings = {
            own: (own.first_tokens.to(like.device), own.first_promises.to(like))
            for own in set(self.lists)
            if own and len(own.first_tokens)
        }
        self.generators = [
            torch.Generator().manual_seed(0) for _ in queries if decoding.temperature
        ]

    def __call__(
        self, logits: Tensor, searches: Sequence[Beams], *, is_first: bool
    ) -> list[Candidates]:
        """`logits` (beams, vocabulary) has a row for each beam that is going."""
        logits.index_fill_(1, self.suppressed_first if is_first else self.suppressed, -torch.inf)
        scores = logits.log_softmax(1)
        owners = [number for number, own in enumerate(searches) for _ in own.going]
        if self.decoding.temperature:
            chances = (scores / self.decoding.temperature).softmax(1).cpu()
            pairs = zip(chances, owners, strict=True)
            drawn = [row.multinomial(1, generator=self.generators[n]) for row, n in pairs]
            best = torch.stack(drawn).to(scores.device)
        else:
            best = _top(scores, self.decoding.beams)
        rows = zip(best.tolist(), scores.gather(1, best).tolist(), strict=True)
        offers = [dict(zip(*row, strict=True)) for row in rows]
        if any(self.lists):
            self._offer_listed(offers, scores, searches, [self.lists[n] for n in owners])
        return [own.items() for own in offers]

    def _offer_listed(
        self,
        offers: list[dict[int, float]],
        scores: Tensor,
        searches: Sequence[Beams],
        lists: Sequence[WordList | None],
    ) -> None:
        """Also the tokens that go on with a listed word, and the likeliest that begin one."""
        beams = [beam for own in searches for beam in own.going]
        wanted = [
            (row, token)
            for row, (beam, words) in enumerate(zip(beams, lists, strict=True))
            if words
            for token in words.bias.continuations(beam.matches)
        ]
        for words, alike in groupby(range(len(lists)), lists.__getitem__):
            if words and words in self.beginnings:
                (tokens, promises), rows = self.beginnings[words], list(alike)
                starts = [int(words.bias.is_at_word_start(beams[row].matches)) for row in rows]
                hopes = scores[rows[0] : rows[-1] + 1].gather(1, tokens.expand(len(rows), -1))
                hopes += promises[starts]
                best = tokens[hopes.topk(min(_BEGINNINGS, len(tokens))).indices].tolist()
                wanted += [(row, x) for row, own in zip(rows, best, strict=True) for x in own]
        if wanted:
            rows_of, tokens_of = torch.tensor(wanted, device=scores.device).T
            for (row, token), score in zip(
                wanted, scores[rows_of, tokens_of].tolist(), strict=True
            ):
                if score > -_HOPELESS:
                    offers[row][token] = score


def _top(scores: Tensor, count: int) -> Tensor:
    """(rows, count): the best columns. They lie in the `count` chunks with the best maxima."""
    rows, size = scores.shape
    whole = size // _CHUNK * _CHUNK
    if scores.is_cuda or whole < _CHUNK * count:
        return scores.topk(min(count, size)).indices
    chunks = scores[:, :whole].unflatten(1, (-1, _CHUNK)).amax(2).topk(count).indices
    columns = (_CHUNK * chunks[..., None] + torch.arange(_CHUNK)).flatten(1)
    columns = torch.cat([columns, torch.arange(whole, size).expand(rows, -1)], dim=1)
    return columns.gather(1, scores.gather(1, columns).topk(count).indices)
