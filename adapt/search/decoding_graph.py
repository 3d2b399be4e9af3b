"""The decoding graph: H o C o L o G, determinised and minimised, with self-loops added last."""

import logging
from dataclasses import dataclass

import kaldifst
import numpy as np

from adapt.errors import AdaptError, listing
from adapt.hmm.phones import FIRST_SPEECH_ID
from adapt.hmm.structure import Hmm
from adapt.search.graph import NO_FRAME, NO_WORD, Graph, make_arcs, transition_costs
from adapt.search.lexicon import Lexicon
from adapt.search.ngram import END, UNKNOWN, NgramModel
from adapt.search.transducers import Fst, grammar_fst, hmm_fst, lexicon_fst, to_graph

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DecodingGraph:
    graph: Graph  # labels are tied states
    words: tuple[str, ...]


def build_decoding_graph(hmm: Hmm, lexicon: Lexicon, language_model: NgramModel) -> DecodingGraph:
    """A graph of the words in both the lexicon and the language model, less those of non-speech."""
    known = language_model.words & lexicon.pronunciations.keys()
    if unspoken := sorted(language_model.words - known - {UNKNOWN}):
        log.warning("Language model words not in the lexicon are left out: %s", listing(unspoken))
    spoken = {
        word: variants
        for word in sorted(known)
        if (variants := [v for v in lexicon.spellings(word, hmm.phones) if _is_speech(v[0])])
    }
    if not spoken:
        raise AdaptError("the lexicon and the language model have no word in common")
    if not language_model.can_end:
        raise AdaptError(f"the language model has no {END}, so no sentence can end")
    word_labels = {word: label for label, word in enumerate(spoken, start=1)}
    backoff_label = len(word_labels) + 1

    spellings = [(word_labels[word], *v) for word, variants in spoken.items() for v in variants]
    l_fst, marks = lexicon_fst(spellings, hmm.phones.id_count, backoff_label)
    lg = _composed(l_fst, grammar_fst(language_model, word_labels, backoff_label))
    clg, windows = kaldifst.compose_context(marks, 3, 1, lg)
    h_fst, tied_states = hmm_fst(hmm, windows)
    skeleton = to_graph(_composed(h_fst, clg), tied_states)
    return DecodingGraph(_with_self_loops(skeleton, hmm.stay), tuple(spoken))


def _is_speech(phones: tuple[int, ...]) -> bool:
    return max(phones) >= FIRST_SPEECH_ID


def _composed(left: Fst, right: Fst) -> Fst:
    # With both sides sorted, OpenFst walks the state with fewer arcs and searches the other.
    kaldifst.arcsort(left, sort_type="olabel")
    kaldifst.arcsort(right, sort_type="ilabel")
    result = kaldifst.compose(left, right)
    kaldifst.determinize_star(result, use_log=True)
    kaldifst.minimize_encoded(result)
    return result


def _with_self_loops(skeleton: Graph, stay: np.ndarray) -> Graph:
    """Loop on each state with the label that led to it.

    Where several labels lead to one state, each gets a state of its own to loop in, and goes on
    from there without a frame.
    """
    arcs, size = skeleton.arcs.copy(), len(skeleton.final_costs)
    base = len(stay) + 1
    codes = np.append(arcs["target"].astype(int) * base + arcs["label"] + 1, skeleton.start * base)
    distinct, way_in = np.unique(codes, return_inverse=True)
    states, labels = distinct // base, distinct % base - 1
    looping = (labels != NO_FRAME) & (stay[labels] > 0)
    shared = looping & (np.bincount(states)[states] > 1)
    homes = np.where(shared, size + shared.cumsum() - 1, states)

    loop_costs, leave_costs = transition_costs(stay)
    arcs["target"] = homes[way_in[:-1]]
    arcs["cost"] += np.where(arcs["label"] == NO_FRAME, 0, leave_costs[arcs["label"]])
    loops = make_arcs(homes[looping], labels[looping], loop_costs[labels[looping]], NO_WORD)
    onward = make_arcs(states[shared], NO_FRAME, 0.0, NO_WORD)
    return Graph.from_arcs(
        np.concatenate([skeleton.sources, homes[looping], homes[shared]]),
        np.concatenate([arcs, loops, onward]),
        np.append(skeleton.final_costs, np.full(shared.sum(), np.inf)),
        skeleton.start,
    )
