"""The shapes of a Kaldi model's HMMs: those of `prepare_lang.sh`, or any others."""

from collections.abc import Sequence
from math import log

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.kaldi.models import Transitions
from adapt.hmm.phones import FIRST_SPEECH_ID
from adapt.hmm.topology import ListedTopology, PhoneHmm, Topology
from adapt.search.graph import TRANSITION_SCALE

_LEAST_PROBABILITY = 1e-10


def topology_of(transitions: Transitions, phones: Sequence[int]) -> Topology:
    """`phones` has Kaldi's id for each of ours."""
    by_id = {phone: _phone_hmm(transitions, phone) for phone in set(phones)}
    hmms = tuple(by_id[phone] for phone in phones)
    kinds = hmms[FIRST_SPEECH_ID:], hmms[:FIRST_SPEECH_ID]
    speech, silence = (max(len(hmm.loops) for hmm in kind) for kind in kinds)
    usual = Topology(speech, silence)
    if all(_is_as_in(usual, phone, hmm) for phone, hmm in enumerate(hmms)):
        return usual
    return ListedTopology(speech, silence, hmms)


def _phone_hmm(transitions: Transitions, phone: int) -> PhoneHmm:
    """A move's probability is the mean over the phone's contexts.

    Kaldi scales the costs of self-loops alone. Our graphs scale all, so that is undone here.
    """
    rows = np.flatnonzero(transitions.phones == phone)
    weights: dict[int, dict[int, float]] = {}  # by position and target
    for row in rows.tolist():
        position, target = int(transitions.positions[row]), int(transitions.targets[row])
        outgoing = weights.setdefault(position, {})
        probability = float(np.exp(transitions.log_probabilities[row].clip(max=0)))
        outgoing[target] = outgoing.get(target, 0.0) + max(_LEAST_PROBABILITY, probability)
    length = int(transitions.targets[rows].max())
    if sorted(weights) != list(range(length)) or not length:
        raise AdaptError(f"phone {phone}: only its last state may be one that takes no frame")
    loops = tuple(weights[position].pop(position, None) is not None for position in range(length))
    if not all(weights.values()):
        raise AdaptError(f"phone {phone} has a state that cannot be left")
    arcs = [
        (position, target, log(sum(successors.values()) / weight) / TRANSITION_SCALE)
        for position, successors in sorted(weights.items())
        for target, weight in sorted(successors.items())
    ]
    exits = tuple((position, cost) for position, target, cost in arcs if target == length)
    return PhoneHmm(tuple(arc for arc in arcs if arc[1] < length), exits, loops)


def _is_as_in(usual: Topology, phone: int, hmm: PhoneHmm) -> bool:
    return (
        hmm.loops == (True,) * usual.length(phone)
        and [move[:2] for move in hmm.moves] == [move[:2] for move in usual.moves(phone)]
        and [position for position, _ in hmm.exits] == [usual.length(phone) - 1]
    )
