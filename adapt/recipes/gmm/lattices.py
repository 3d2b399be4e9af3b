"""Lattices of a split, as a stage of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from adapt.data.utterance import Utterance
from adapt.formats.checkpoint import Checkpoint
from adapt.kernels.core.threads import parallel_map
from adapt.lazy import Lazy, runs
from adapt.recipes.gmm.device_search import SCORES_AT_ONCE, DeviceSearch
from adapt.records import Statistics
from adapt.search.batch_lattices import batch_lattices
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.lattice import Lattice
from adapt.search.lattice_decoder import LatticeDecoder

_JOB_FRAMES = 2000
FIELDS = [field.name for field in fields(Lattice)]
Lattices = Sequence[Lattice | None]


@dataclass(frozen=True, eq=False)
class LatticeMaker:
    graph: DecodingGraph
    decoder: LatticeDecoder
    first_states: np.ndarray

    def __call__(
        self, model: Callable[[Tensor], Tensor], utterances: Sequence[Tensor]
    ) -> list[Lattice | None]:
        if any(frames.is_cuda for frames in utterances):
            return self._of_device_scores(model, utterances)

        def job(some: list[Tensor]) -> list[Lattice | None]:
            scores = model(torch.cat(some)).cpu().split([len(frames) for frames in some])
            return [
                self.decoder(self.graph.graph, of_utterance, self.first_states)
                for of_utterance in scores
            ]

        jobs = runs(utterances, map(len, utterances), _JOB_FRAMES)
        return [lattice for done in parallel_map(job, jobs) for lattice in done]

    @cached_property
    def _device_search(self) -> DeviceSearch:
        return DeviceSearch(self.graph.graph, self.decoder.search)

    def _of_device_scores(
        self, model: Callable[[Tensor], Tensor], utterances: Sequence[Tensor]
    ) -> list[Lattice | None]:
        decoder, first_states, lattices = self.decoder, self.first_states, []
        for some in runs(utterances, map(len, utterances), SCORES_AT_ONCE / len(first_states)):
            lattices += self._device_search(
                model(torch.cat(some)),
                list(map(len, some)),
                lambda scores: decoder(self.graph.graph, scores, first_states),
                lambda search, scores, sizes: batch_lattices(
                    search, decoder, scores, sizes, first_states
                ),
            )
        return lattices

    def quality(self, lattices: Lattices, utterances: Sequence[Utterance]) -> "Quality":
        """A missing lattice counts as all deleted."""
        numbers = {word: number for number, word in enumerate(self.graph.words)}
        errors = words = 0
        for lattice, utterance in zip(lattices, utterances, strict=True):
            if utterance.words is not None:
                said = [numbers.get(word, -1) for word in utterance.words]
                errors += lattice.oracle_errors(said) if lattice else len(said)
                words += len(said)
        found = [lattice for lattice in lattices if lattice]
        frames = sum(lattice.frame_count for lattice in found)
        items = sum(len(lattice.states) for lattice in found)
        return Quality(torch.tensor([errors, words, items, frames]))


@dataclass(frozen=True)
class Quality(Statistics):
    counts: Tensor  # oracle errors, words, frames of arcs, and frames

    def summary(self) -> dict[str, Any]:
        """`oracle_wer` in percent, and the mean `depth`."""
        errors, words, items, frames = self.counts.tolist()
        return {
            "oracle_wer": 100 * errors / words if words else None,
            "depth": items / max(1, frames),
        }


def describe(quality: dict[str, Any]) -> str:
    oracle = "" if quality["oracle_wer"] is None else f"oracle WER {quality['oracle_wer']:.2f}%, "
    return f"{oracle}depth {quality['depth']:.1f}"


def to_tensors(lattices: Lattices) -> dict[str, Tensor]:
    """Those of several batches are joined in a stage."""
    tensors = {"found": torch.tensor([lattice is not None for lattice in lattices])}
    for name in FIELDS:
        parts = [getattr(lattice, name) for lattice in lattices if lattice]
        nothing = np.empty(0, np.float32 if name == "costs" else np.int32)
        tensors[name] = torch.from_numpy(np.concatenate([nothing, *parts], dtype=nothing.dtype))
        tensors[f"{name}.sizes"] = torch.tensor([len(part) for part in parts], dtype=torch.long)
    return tensors


def from_checkpoint(stored: Checkpoint) -> Lattices:
    """It must have been loaded with `FIELDS` on disk, from where each lattice is read when used."""
    tensors = stored.tensors
    columns = [stored.on_disk[name].split(tensors[f"{name}.sizes"].tolist()) for name in FIELDS]

    def read(found: bool, row: int) -> Lattice | None:
        return Lattice(*(column[row].numpy() for column in columns)) if found else None

    return Lazy(read, tensors["found"].tolist(), (tensors["found"].cumsum(0) - 1).tolist())
