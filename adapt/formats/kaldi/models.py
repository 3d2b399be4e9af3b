"""Kaldi's GMM models, trees and transforms, binary or text."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from adapt.formats.kaldi.archives import next_matrix
from adapt.formats.kaldi.stream import KaldiStream, open_object
from adapt.gmm.gaussians import DiagonalGaussians
from adapt.gmm.mixtures import Mixtures
from adapt.hmm.tree import POSITION, StateTree, TreeBuilder, leaf
from adapt.search.graph import NO_FRAME

_MAX_PHONE_ID = 1 << 15
_OTHER_KINDS = {
    "<Tuples>": "a chain model",
    "<Nnet3>": "an nnet3 model",
    "<Nnet>": "an nnet1 or nnet2 model",
    "<SGMM>": "an SGMM",
    "<DiagGMM>": "a background model",
    "<FullGMM>": "a background model",
}
_Fanouts = dict[int, list[list[int]]]  # by phone and HMM state: where its transitions lead


@dataclass(frozen=True, eq=False)
class KaldiModel:
    """A Kaldi acoustic model, as `read_model` gives it.

    Kaldi's pdfs are the states of `mixtures`. Its alignments and graphs hold transition ids.
    """

    mixtures: Mixtures
    transition_states: Tensor  # the state of each transition id; id 0 is epsilon, and has -1
    transition_phones: Tensor  # likewise its phone
    # Whether it begins a phone, in graphs with Kaldi's default order: self-loops come last.
    transition_begins: Tensor = field(default_factory=lambda: torch.empty(0, dtype=torch.bool))


class Transitions(NamedTuple):
    """Row i of each array is of transition id i. Row 0 is epsilon."""

    phones: np.ndarray
    positions: np.ndarray  # in the phone's HMM, as are the targets
    states: np.ndarray
    targets: np.ndarray
    log_probabilities: np.ndarray


def read_model(path: str | Path) -> KaldiModel:
    """A `final.mdl` or `final.alimdl` of diagonal GMMs."""
    stream = open_object(path)
    return model_of(read_transitions(stream), read_mixtures(stream))


def model_of(transitions: Transitions, mixtures: Mixtures) -> KaldiModel:
    begins = (transitions.positions == 0) & (transitions.targets != 0)
    return KaldiModel(
        mixtures, *map(torch.tensor, (transitions.states, transitions.phones, begins))
    )


def read_transitions(stream: KaldiStream) -> Transitions:
    _refuse_other_kinds(stream)
    stream.expect("<TransitionModel>")
    fanouts = _read_topology(stream)
    _refuse_other_kinds(stream)
    stream.expect("<Triples>")
    rows = [(NO_FRAME,) * 4]
    for _ in range(stream.integer()):
        phone, position, state = stream.integer(), stream.integer(), stream.integer()
        if not 0 <= position < len(fanouts.get(phone, ())):
            raise stream.error(f"the topology has no state {position} for phone {phone}")
        rows += [(phone, position, state, target) for target in fanouts[phone][position]]
    stream.expect("</Triples>")
    stream.expect("<LogProbs>")
    log_probabilities = stream.array(1)
    stream.expect("</LogProbs>")
    stream.expect("</TransitionModel>")
    phones, positions, states, targets = np.array(rows).T
    return Transitions(phones, positions, states, targets, log_probabilities)


def _refuse_other_kinds(stream: KaldiStream) -> None:
    if kind := _OTHER_KINDS.get(stream.peek()):
        raise stream.error(f"this is {kind}; only GMM-HMM models are supported")


def read_tree(path: str | Path) -> StateTree:
    """A monophone or triphone `tree`. Contexts hold Kaldi's phone ids, 0 past the ends."""
    stream = open_object(path)
    stream.expect("ContextDependency")
    width, centre = stream.integer(), stream.integer()
    if not (0 <= centre <= 1 and centre < width <= centre + 2):
        raise stream.error(f"a context of {width} phones; at most one on each side is supported")
    stream.expect("ToPdf")
    builder = TreeBuilder()

    def key() -> int:
        if not -1 <= (value := stream.integer()) < width:
            raise stream.error(f"a question about place {value}, outside the context")
        return POSITION if value == -1 else value + 1 - centre

    def node() -> int | None:
        kind = stream.expect("CE", "SE", "TE", "NULL")
        if kind == "NULL":
            return None
        if kind == "CE":
            return leaf(max(stream.integer(), 0))
        column = key()
        if kind == "SE":
            values = stream.integers()
            if not all(0 <= value < _MAX_PHONE_ID for value in values):
                raise stream.error(f"a phone id outside 0 to {_MAX_PHONE_ID}")
            stream.expect("{")
            branches = [(values, node()), ([], node())]
        else:
            size = stream.integer()
            stream.expect("(")
            branches = [([value], node()) for value in range(size)]
        stream.expect("}" if kind == "SE" else ")")
        present = [(values, child) for values, child in branches if child is not None]
        return builder.choose(column, present) if present else None

    try:
        root = node()
    except RecursionError:
        raise stream.error("the tree is nested too deeply") from None
    if root is None:
        raise stream.error("the tree is empty")
    stream.expect("EndContextDependency")
    return builder.build(root)


def read_matrix(path: str | Path) -> Tensor:
    """One matrix, such as `final.mat`."""
    return torch.from_numpy(next_matrix(KaldiStream(Path(path))))


def read_transforms(path: str | Path) -> dict[str, Tensor]:
    """An archive of matrices by key, such as the [A b] of `trans.1`, or features."""
    stream, transforms = KaldiStream(Path(path)), {}
    while stream.peek():
        speaker = stream.token()
        if speaker in transforms:
            raise stream.error(f"{speaker} is in the archive twice")
        transforms[speaker] = torch.from_numpy(next_matrix(stream))
    return transforms


def read_basis(path: str | Path) -> Tensor:
    """An `fmllr.basis`, as (matrices, D, D + 1)."""
    stream = open_object(path)
    stream.expect("<BASISFMLLRPARAM>")
    stream.expect("<NUMBASIS>")
    count = stream.integer()
    stream.expect("<BASIS>")
    matrices = [stream.array(2) for _ in range(count)]
    if len({matrix.shape for matrix in matrices}) != 1:
        raise stream.error("the basis needs one or more matrices, all of one shape")
    return torch.from_numpy(np.stack(matrices))


def _read_topology(stream: KaldiStream) -> _Fanouts:
    stream.expect("<Topology>")
    if not stream.binary:
        return _read_text_topology(stream)
    phones, entry_of = stream.integers(), stream.integers()
    if (count := stream.integer()) < 0:
        raise stream.error("a chain model's topology; only GMM models are supported")
    entries: list[list[list[int]]] = []
    for _ in range(count):
        entries.append([])
        for _ in range(stream.integer()):
            _pdf_class, fanout = stream.integer(), stream.integer()
            transitions = [(stream.integer(), stream.real()) for _ in range(fanout)]
            entries[-1].append([target for target, _ in transitions])
    stream.expect("</Topology>")
    try:
        return {phone: entries[entry_of[phone]] for phone in phones}
    except IndexError:
        raise stream.error("the topology leaves out one of its phones") from None


def _read_text_topology(stream: KaldiStream) -> _Fanouts:
    fanouts: _Fanouts = {}
    while stream.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        stream.expect("<ForPhones>")
        entry: list[list[int]] = []
        while stream.peek() != "</ForPhones>":
            fanouts[stream.integer()] = entry
        stream.token()
        while stream.expect("<State>", "</TopologyEntry>") == "<State>":
            tokens = iter(stream.token, "</State>")
            entry.append([stream.integer() for token in tokens if token == "<Transition>"])
    return fanouts


def read_mixtures(stream: KaldiStream) -> Mixtures:
    _refuse_other_kinds(stream)
    stream.expect("<DIMENSION>")
    dimension = stream.integer()
    stream.expect("<NUMPDFS>")
    parts = []
    for _ in range(stream.integer()):
        parts.append(read_diagonal_gmm(stream))
        if parts[-1][1].shape[1] != dimension:
            raise stream.error(f"a mixture that is not {len(parts[-1][0])} by {dimension}")
    if not parts:
        raise stream.error("the model has no states")
    all_weights, means, variances = (
        torch.from_numpy(np.concatenate(part)).float() for part in zip(*parts, strict=True)
    )
    widths = torch.tensor([len(part[0]) for part in parts])
    return Mixtures.private(DiagonalGaussians(means, variances), widths, all_weights)


def read_diagonal_gmm(stream: KaldiStream) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, means and variances."""
    stream.expect("<DiagGMM>")
    if stream.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        stream.array(1)
        stream.expect("<WEIGHTS>")
    weights = stream.array(1)
    stream.expect("<MEANS_INVVARS>")
    scaled_means = stream.array(2)
    stream.expect("<INV_VARS>")
    precisions = stream.array(2)
    stream.expect("</DiagGMM>")
    if scaled_means.shape != precisions.shape or len(precisions) != len(weights):
        raise stream.error(f"a mixture that is not {len(weights)} by {precisions.shape[1]}")
    if not (len(weights) and (precisions > 0).all()):
        raise stream.error("a mixture that is empty or has a variance of zero or less")
    return weights, scaled_means / precisions, 1 / precisions
