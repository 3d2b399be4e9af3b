"""The loss of a transducer (Graves, 2012), which may also predict durations (Xu et al., 2023).

Scoring the whole vocabulary at every node of the lattice would be nearly all of the work. A softmax
over only the text's own tokens can only overrate an arc, so it shows which nodes cannot matter.
The others are scored exactly, in rounds, until no overrated node has a share worth counting.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import linear, pad
from torch.utils.checkpoint import checkpoint

from adapt.kernels.networks.transducer_sums import Move, occupancies

NEGLIGIBLE = 1e-4  # a node's share of the paths
_VALUES_AT_ONCE = 1 << 23


class Joint(NamedTuple):
    """A frozen joint network. W f(e + p) + b scores the tokens, and then the durations."""

    activation: Callable[[Tensor], Tensor]  # f
    head: Callable[[Tensor], Tensor]  # the product, in whichever way is quickest
    weight: Tensor
    bias: Tensor
    blank: int
    durations: Sequence[int] = ()  # in frames; without any, a blank takes one and a label none

    @property
    def tokens(self) -> int:
        return len(self.weight) - len(self.durations)


def transducer_loss(
    encoded: Tensor,
    predicted: Tensor,
    labels: Tensor,
    joint: Joint,
    *,
    negligible: float = NEGLIGIBLE,
    tolerance: float = 0.0,
) -> Tensor:
    """Minus the log-probability of `labels` (U,), for `encoded` (T, H) and `predicted` (U + 1, H).

    With a `tolerance` q > 0, the gradient of a token of probability p is weighted by p^q.
    """
    lattice = _Lattice(encoded, predicted, labels, joint)
    with torch.no_grad():
        scores = torch.cat([lattice.bounds(part) for part in lattice.in_parts(lattice.nodes, 0)])
        is_exact, least = torch.zeros_like(lattice.nodes, dtype=torch.bool), negligible
        while True:
            total, shares = lattice.shares(scores)
            visits = shares[:, :2].sum(1)
            if not (~is_exact & (visits >= negligible)).any():
                break
            least /= 10  # Others will gain what these nodes lose.
            nodes = (~is_exact & (visits >= least)).nonzero()[:, 0]
            parts = lattice.in_parts(nodes, joint.tokens)
            scores[nodes] = torch.cat([lattice.scores(part) for part in parts])
            is_exact[nodes] = True
        shares[:, :2] *= (tolerance * scores[:, :2]).exp()
    loss = -total.to(scores)
    if not (torch.is_grad_enabled() and (encoded.requires_grad or predicted.requires_grad)):
        return loss
    # The gradient by an arc's log-probability is minus its share.
    parts = lattice.in_parts((visits >= negligible).nonzero()[:, 0], joint.tokens)
    for nodes in parts:
        if nodes is parts[-1]:
            found = lattice.scores(nodes)
        else:
            found = checkpoint(lattice.scores, nodes, use_reentrant=False, preserve_rng_state=False)
        loss = loss - (shares[nodes] * (found - found.detach())).sum()
    return loss


class _Lattice:
    """Node t (U + 1) + u has the log-probabilities of the blank, label u and each duration."""

    def __init__(self, encoded: Tensor, predicted: Tensor, labels: Tensor, joint: Joint) -> None:
        self._encoded, self._predicted, self._joint = encoded, predicted, joint
        self._labels = pad(labels, (0, 1), value=joint.blank)
        self.nodes = torch.arange(len(encoded) * len(predicted), device=encoded.device)
        tokens, self._columns = self._labels.unique(return_inverse=True)
        rows = torch.cat([tokens, torch.arange(joint.tokens, len(joint.weight)).to(tokens)])
        self._few = joint.weight[rows].to(encoded), joint.bias[rows].to(encoded)
        blanks, written = joint.durations or (1,), joint.durations or (0,)
        self._moves: list[Move] = [(x, 0) for x in blanks if x] + [(x, 1) for x in written]
        # By column of a node's scores, the arcs that it is a part of.
        uses = [[passed == kind for _, passed in self._moves] for kind in (0, 1)]
        uses += [[passed == frames for passed, _ in self._moves] for frames in joint.durations]
        self._uses = torch.tensor(uses, dtype=torch.float64).to(encoded.device)

    def in_parts(self, nodes: Tensor, tokens: int) -> Sequence[Tensor]:
        return nodes.split(max(1, _VALUES_AT_ONCE // (tokens + self._encoded.shape[1])))

    def scores(self, nodes: Tensor) -> Tensor:
        return self._chosen(self._joint.head(self._hidden(nodes)), self._labels, nodes)

    def bounds(self, nodes: Tensor) -> Tensor:
        return self._chosen(linear(self._hidden(nodes), *self._few), self._columns, nodes)

    def shares(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """The log-probability of all paths, and the share of them that uses each score."""
        frames = len(self._encoded)
        arcs = (scores.double() @ self._uses).view(frames, len(self._predicted), -1)
        for arc, (passed, labels) in enumerate(self._moves):
            if labels:  # Only a blank ends a path.
                arcs[max(0, frames - passed) :, :, arc] = -torch.inf
        total, shares = occupancies(pad(arcs, (0, 0, 0, 0, 0, 1), value=-torch.inf), self._moves)
        return total, (shares[:-1].flatten(0, 1) @ self._uses.T).to(scores)

    def _hidden(self, nodes: Tensor) -> Tensor:
        frames, places = nodes // len(self._predicted), nodes % len(self._predicted)
        sums = self._encoded.index_select(0, frames) + self._predicted.index_select(0, places)
        return self._joint.activation(sums)

    def _chosen(self, logits: Tensor, columns: Tensor, nodes: Tensor) -> Tensor:
        """`columns` (U + 1,) are those of the labels, and last that of the blank."""
        logits = logits.to(torch.promote_types(logits.dtype, torch.float32))
        count = logits.shape[1] - len(self._joint.durations)
        tokens, durations = logits.split([count, len(self._joint.durations)], dim=1)
        wanted = torch.stack([columns[-1].expand_as(nodes), columns[nodes % len(columns)]], dim=1)
        return torch.cat([tokens.log_softmax(1).gather(1, wanted), durations.log_softmax(1)], dim=1)
