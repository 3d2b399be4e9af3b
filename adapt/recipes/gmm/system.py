"""A trained recogniser, and how it is stored."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Self

import torch
from torch import Tensor, nn

from adapt.features import Deltas, Splice
from adapt.formats.checkpoint import Checkpoint
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm import AcousticModel
from adapt.hmm.phones import PhoneSet
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import Topology
from adapt.hmm.tree import StateTree
from adapt.search.lexicon import Lexicon, Pronunciation

_TREE_ARRAYS = ("keys", "answers", "children")


class Projection(nn.Module):
    """Deltas; or, given a `matrix`, that matrix over frames spliced `context` to each side."""

    matrix: Tensor | None

    def __init__(self, matrix: Tensor | None = None, context: int = 0) -> None:
        super().__init__()
        self.context = context
        self.expand = Deltas() if matrix is None else Splice(context, context)
        self.register_buffer("matrix", matrix)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        expanded = self.expand(features, lengths)
        return expanded if self.matrix is None else expanded @ self.matrix.to(expanded).T


class System(nn.Module):
    """From normalised features to the scores of tied states, with the HMMs and the lexicon."""

    def __init__(
        self,
        projection: Projection,
        hmm: Hmm,
        lexicon: Lexicon,
        mixtures: Mixtures | AcousticModel,
        canonical: Mixtures | None = None,
    ) -> None:
        super().__init__()
        self.projection, self.hmm, self.lexicon = projection, hmm, lexicon
        if isinstance(mixtures, Mixtures):
            silent = torch.from_numpy(hmm.silent).to(mixtures.weights.device)
            mixtures = AcousticModel(mixtures, silent, canonical)
        self.model = mixtures

    def to_checkpoint(self) -> Checkpoint:
        hmm = self.hmm
        assert isinstance(hmm.tree, StateTree)
        arrays = {f"tree.{name}": getattr(hmm.tree, name) for name in _TREE_ARRAYS}
        tensors = {name: torch.from_numpy(a) for name, a in {**arrays, "stay": hmm.stay}.items()}
        details = {
            "lexicon": self.lexicon.pronunciations,
            "phones": hmm.phones.names,
            "topology": asdict(hmm.topology),
            "tree_root": hmm.tree.root,
            "context": self.projection.context,
        }
        return Checkpoint({**tensors, **self.state_dict()}, details)

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> Self:
        tensors, details = checkpoint.tensors, checkpoint.details
        keys, answers, children = (tensors[f"tree.{name}"].numpy() for name in _TREE_ARRAYS)
        hmm = Hmm(
            PhoneSet(tuple(details["phones"])),
            Topology(**details["topology"]),
            StateTree(keys, answers, children, details["tree_root"]),
            tensors["stay"].numpy(),
        )
        adaptive = "model.canonical.weights" in tensors
        return cls(
            Projection(tensors.get("projection.matrix"), details["context"]),
            hmm,
            Lexicon.of(
                (word, Pronunciation(tuple(phones), probability))
                for word, variants in details["lexicon"].items()
                for phones, probability in variants
            ),
            _mixtures(tensors, "model.mixtures"),
            _mixtures(tensors, "model.canonical") if adaptive else None,
        )


def _mixtures(tensors: Mapping[str, Tensor], prefix: str) -> Mixtures:
    pool = DiagonalGaussians(*(tensors[f"{prefix}.gaussians.{n}"] for n in ("means", "variances")))
    return Mixtures(pool, *(tensors[f"{prefix}.{n}"] for n in ("offsets", "members", "weights")))
