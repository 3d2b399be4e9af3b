"""The scorer that favours listed words.

A hypothesis earns an entry's reward bit by bit as it spells the entry, and loses it again if the
match fails (Zhao et al., "Shallow-fusion end-to-end contextual biasing", 2019). The prefix tree is
held as sorted arcs, so that a whole batch of hypotheses moves through it in a few operations.
"""

from array import array
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from adapt.neural.search.phrase_tree import ANYWHERE, CASED, NOWHERE, WORDS, Arcs, PhraseTree
from adapt.neural.search.scorers import Advance
from adapt.neural.search.token_index import CONTEXTS, IN_A_WORD, SENTENCE_START, WORD_START
from adapt.neural.search.vocabulary import Vocabulary

_BEGINNINGS = 3  # of listed words, that each hypothesis is offered


class PhraseScorer:
    """A state is the context in the text, and then the nodes of the matches that are under way.

    Entries that keep their case earn nothing where a sentence begins: there a reward for the
    capital would only put in full stops.
    """

    def __init__(self, tree: PhraseTree, vocabulary: Vocabulary, device: torch.device) -> None:
        index, nodes = vocabulary.index, range(CASED + 1, len(tree.children))
        self._size, self._matches = len(index.pieces), tree.most_matches
        promises, closing = torch.tensor(tree.promises), torch.zeros(len(tree.children))
        due = {node: x for node, x in tree.rewards.items() if node not in tree.at_once}
        closing[list(due)] = torch.tensor(list(due.values()), dtype=closing.dtype)
        going_on = ((node, x) for node in nodes for x in tree.arcs_from(node, index.whole, index))
        keys, reached, earned = _merged(*self._columns(going_on))
        first_arcs = torch.searchsorted(keys, self._size * torch.arange(len(promises) + 1))
        tokens = keys % self._size
        # What each arc is worth to a hypothesis that takes it.
        gains = earned + promises[reached] + closing[keys // self._size] * index.ends_a_word[tokens]
        begun, earned_within = self._within_tokens(tree, vocabulary)
        hopes = earned_within + promises[begun].amax(2)
        first_tokens = hopes.amax(0).nonzero()[:, 0]
        first_hopes = hopes[:, first_tokens].where(hopes[:, first_tokens] > 0, -torch.inf)

        self.start = torch.tensor([SENTENCE_START, *[NOWHERE] * self._matches], device=device)
        self._promises, self._closing = promises.to(device), closing.to(device)
        self._keys, self._reached, self._earned = (x.to(device) for x in (keys, reached, earned))
        self._tokens, self._gains, self._first_arcs = (
            x.to(device) for x in (tokens, gains, first_arcs)
        )
        self._fan = torch.arange(max(1, int(first_arcs.diff().max())), device=device)
        self._begun, self._earned_within = begun.to(device), earned_within.to(device)
        self._first_tokens, self._first_hopes = first_tokens.to(device), first_hopes.to(device)
        self._contexts, self._ends_a_word = index.contexts.to(device), index.ends_a_word.to(device)

    def advance(self, states: Tensor, tokens: Tensor) -> Advance:
        tokens = tokens.clamp(max=self._size - 1)
        context, nodes = states[..., :1], states[..., None, 1:]
        keys = nodes * self._size + tokens[..., None]
        arcs = torch.searchsorted(self._keys, keys).clamp(max=len(self._keys) - 1)
        arcs *= self._keys[arcs] == keys
        closed = self._closing[nodes].sum(-1) * self._ends_a_word[tokens]
        earned = closed + self._earned[arcs].sum(-1) + self._earned_within[context, tokens]
        reached = torch.cat([self._reached[arcs], self._begun[context, tokens]], -1)
        states = torch.cat(
            [self._contexts[context, tokens][..., None], reached.topk(self._matches).values], -1
        )
        return Advance(states, earned, self._promises[reached].amax(-1))

    def suggest(self, states: Tensor, scores: Tensor, count: int) -> Tensor:
        """The best that go on with a match, and the best few that begin one."""
        nodes = states[:, 1:, None]
        arcs = self._first_arcs[nodes] + self._fan
        is_real = (arcs < self._first_arcs[nodes + 1]) & (nodes != NOWHERE)
        arcs = (arcs * is_real).flatten(1)
        gains = self._gains[arcs].where(is_real.flatten(1), -torch.inf)
        firsts = self._first_tokens.expand(len(states), -1)
        return torch.cat(
            [
                _best(self._tokens[arcs], gains, scores, count),
                _best(firsts, self._first_hopes[states[:, 0]], scores, _BEGINNINGS),
            ],
            dim=1,
        )

    def _within_tokens(self, tree: PhraseTree, vocabulary: Vocabulary) -> tuple[Tensor, Tensor]:
        """By context and token: the matches that begin in it (3, V, F), and what they earn."""
        index = vocabulary.index
        starts = (
            (ANYWHERE, index.anywhere, CONTEXTS),
            (WORDS, index.at_word_starts, CONTEXTS),
            (WORDS, index.whole, (WORD_START, SENTENCE_START)),
            (CASED, index.at_word_starts, (IN_A_WORD, WORD_START)),
            (CASED, index.whole, (WORD_START,)),
        )
        keys, reached, earned = self._columns(
            (context, arcs)
            for root, tails, contexts in starts
            for arcs in tree.arcs_from(root, tails, index)
            for context in contexts
        )
        keys, order = keys.sort()
        columns = torch.arange(len(keys)) - torch.searchsorted(keys, keys)
        begun = keys.new_zeros(len(CONTEXTS) * self._size, int(columns.max()) + 1)
        begun[keys, columns] = reached[order]
        sums = torch.zeros(len(begun)).index_add_(0, keys, earned[order])
        return begun.view(len(CONTEXTS), self._size, -1), sums.view(len(CONTEXTS), -1)

    def _columns(self, arcs: Iterable[tuple[int, Arcs]]) -> tuple[Tensor, Tensor, Tensor]:
        """For each token of each, source * V + token, its node and its earnings.

        The first is key 0, and leads nowhere. It stands for every arc that does not exist.
        """
        tokens, rows, earnings = array("q", [0]), array("q", [0, NOWHERE, 1]), array("f", [0])
        for source, (some, node, earned) in arcs:
            tokens.extend(some)
            rows.extend((source, node, len(some)))
            earnings.append(earned)
        sources, nodes, counts = np.reshape(rows, (-1, 3)).T
        keys = self._size * sources.repeat(counts) + tokens
        columns = keys, nodes.repeat(counts), np.repeat(earnings, counts)
        return tuple(map(torch.from_numpy, columns))  # type: ignore[return-value]


def _merged(keys: Tensor, reached: Tensor, earned: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """In order, and each once: a token may complete one entry on its way into a longer one."""
    distinct, places = keys.unique(return_inverse=True)
    nodes, sums = (x.new_zeros(len(distinct)).index_add_(0, places, x) for x in (reached, earned))
    return distinct, nodes, sums


def _best(tokens: Tensor, gains: Tensor, scores: Tensor, count: int) -> Tensor:
    """Of `tokens` (R, C), with -1 where there are too few."""
    hopes, places = (scores.gather(1, tokens) + gains).topk(min(count, tokens.shape[1]))
    return tokens.gather(1, places).where(hopes > -torch.inf, -1)
