"""Lattices of a split, as a stage of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from adapt.data.batching import runs
from adapt.data.utterance import Utterance
from adapt.formats.checkpoint import Checkpoint
from adapt.kernels.threads import parallel_map
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.lattice import Lattice
from adapt.search.lattice_decoder import LatticeDecoder

_JOB_FRAMES = 2000
_FIELDS = [field.name for field in fields(Lattice)]


@dataclass(frozen=True, eq=False)
class LatticeMaker:
    graph: DecodingGraph
    decoder: LatticeDecoder
    first_states: np.ndarray

    def __call__(
        self, model: Callable[[Tensor], Tensor], utterances: Sequence[Tensor]
    ) -> list[Lattice | None]:
        def job(some: list[Tensor]) -> list[Lattice | None]:
            scores = model(torch.cat(some)).cpu().split([len(frames) for frames in some])
            return [self.decoder(self.graph.graph, own, self.first_states) for own in scores]

        jobs = runs(utterances, map(len, utterances), _JOB_FRAMES)
        return [lattice for done in parallel_map(job, jobs) for lattice in done]

    def quality(
        self, lattices: Sequence[Lattice | None], utterances: Sequence[Utterance]
    ) -> dict[str, Any]:
        """`oracle_wer` in percent, with a missing lattice as all deleted, and the mean `depth`."""
        numbers = {word: number for number, word in enumerate(self.graph.words)}
        errors = words = 0
        for lattice, utterance in zip(lattices, utterances, strict=True):
            if utterance.words is not None:
                said = [numbers.get(word, -1) for word in utterance.words]
                errors += lattice.oracle_errors(said) if lattice else len(said)
                words += len(said)
        found = [lattice for lattice in lattices if lattice]
        frames = sum(lattice.frame_count for lattice in found)
        return {
            "oracle_wer": 100 * errors / words if words else None,
            "depth": sum(len(lattice.states) for lattice in found) / max(1, frames),
        }


def describe(quality: dict[str, Any]) -> str:
    oracle = "" if quality["oracle_wer"] is None else f"oracle WER {quality['oracle_wer']:.2f}%, "
    return f"{oracle}depth {quality['depth']:.1f}"


def to_checkpoint(lattices: Sequence[Lattice | None], details: dict[str, Any]) -> Checkpoint:
    found = [[getattr(own, name) for own in lattices if own] for name in _FIELDS]
    tensors = {"found": torch.tensor([lattice is not None for lattice in lattices])}
    for name, parts in zip(_FIELDS, found, strict=True):
        tensors[name] = torch.from_numpy(np.concatenate(parts or [np.empty(0)]))
        tensors[f"{name}.sizes"] = torch.tensor([len(part) for part in parts])
    return Checkpoint(tensors, details)


def from_checkpoint(stored: Checkpoint) -> list[Lattice | None]:
    tensors = stored.tensors
    columns = [tensors[name].split(tensors[f"{name}.sizes"].tolist()) for name in _FIELDS]
    lattices = (Lattice(*(x.numpy() for x in row)) for row in zip(*columns, strict=True))
    return [next(lattices) if found else None for found in tensors["found"].tolist()]
