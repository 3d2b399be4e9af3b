"""The model and the speech that every job of both sides is given."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from adapt.cli.gmm_models import build_experiment
from adapt.data.batching import SpeechBatch
from adapt.formats.array_writers import kaldi_writer
from adapt.formats.kaldi.experiment import KaldiExperiment
from adapt.recipes.gmm.aligned_batch import AlignedBatch, aligned_contexts
from adapt.recipes.gmm.graphs import decoding_graph
from adapt.search.decoding_graph import DecodingGraph
from benchmarks.measure import measure, timed
from benchmarks.runs import config_of
from benchmarks.speed.kaldi import Kaldi
from benchmarks.speed.training import SETTINGS

Result = TypeVar("Result")
_DECODED = 100


@dataclass
class Row:
    """Seconds. A peer also has what shows that its answer agrees with ours."""

    job: str
    ours: float
    product: float | None = None
    peers: dict[str, tuple[float, str]] = field(default_factory=dict)

    def add(self, peer: str, seconds: float, what: str, difference: float, most: float) -> None:
        verdict = "" if abs(difference) <= most else f", OVER {most:g}"
        self.peers[peer] = seconds, f"{what} {difference:.2g}{verdict}"

    @property
    def agrees(self) -> bool:
        return not any("OVER" in note for _, note in self.peers.values())


class Workload:
    """The model is Kaldi's where Kaldi has trained one, and ours otherwise."""

    def __init__(self, folder: Path, device: str, interpreters: Mapping[str, str]) -> None:
        self.folder, self.device, self.interpreters = folder, torch.device(device), interpreters
        model = folder / "exp" / "sat"
        self.kaldi = Kaldi(folder) if Kaldi.on_path() and (model / "graph").exists() else None
        settings = [*SETTINGS, f"data.root='{folder}'", f"run='{folder / 'run'}'"]
        if self.kaldi:
            kept = [item for item in settings if not item.startswith(("model.", "data.lm"))]
            settings = [*kept, "model=kaldi", f"model.folder='{model}'"]
            self.source = KaldiExperiment(model)
        self.experiment = build_experiment(config_of(*settings, "trainer.accelerator=cpu"))
        self.system = self.experiment.load_trained()
        self.graph: DecodingGraph = decoding_graph(self.experiment, self.system)[1]
        self.train, self.test = (self._aligned(split) for split in ("train", "test"))
        self.system.to(self.device)

    @cached_property
    def decoded(self) -> dict[str, Tensor]:
        """The first test utterances."""
        frames = dict(sorted(by_id(self.test).items())[:_DECODED])
        self.write("decoded", frames)
        return frames

    def time(self, call: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
        """The fastest of some calls, so without compilation. On the CPU it is processor time."""

        def finished() -> Result:
            result = call()
            if self.device.type == "cuda":
                torch.cuda.synchronize()
            return result

        clock = time.perf_counter if self.device.type == "cuda" else time.process_time
        return min((timed(finished, clock) for _ in range(repeats)), key=lambda pair: pair[0])

    def product(self, *shapes: tuple[int, int, int]) -> float:
        """The time of bare matrix products (rows, inner, columns), in the best of some tilings."""

        def tiled(rows: int, inner: int, columns: int, tile: int) -> float:
            size = min(rows, tile)
            a, b, out = (
                torch.randn(*s, device=self.device)
                for s in ((size, inner), (inner, columns), (size, columns))
            )
            count = -(-rows // size)
            seconds = self.time(lambda: [torch.mm(a, b, out=out) for _ in range(count)], 2)[0]
            return seconds * rows / (count * size)

        return sum(min(tiled(*shape, tile) for tile in (512, 4096)) for shape in shapes)

    def peer(self, name: str, **inputs: Any) -> dict[str, np.ndarray] | None:
        """Its `seconds` and answers, from a process of its own. None if it is not installed."""
        inputs = {key: as_numpy(value) for key, value in inputs.items()}
        np.savez(self.folder / "peer-in.npz", **inputs)
        (out := self.folder / "peer-out.npz").unlink(missing_ok=True)
        script = str(Path(__file__).with_name("pypi_peers.py"))
        command = [self.interpreters.get(name, sys.executable), "-P", script, name]
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        measure(command, self.folder, name, threads, quiet=True)
        if not out.exists():
            print(f"{name} is not installed, and is left out")
        return dict(np.load(out)) if out.exists() else None

    def write(self, name: str, values: Mapping[str, Tensor]) -> None:
        if self.kaldi:
            with kaldi_writer(self.folder / name) as write:
                for key in sorted(values):
                    write(key, values[key])

    def _aligned(self, split: str) -> list[AlignedBatch]:
        """With the frames that the model sees."""
        experiment, system = self.experiment, self.system
        utterances, extraction = getattr(experiment.corpus, split), experiment.extraction
        stage = extraction.stage_id(utterances)

        def aligned(speech: SpeechBatch) -> AlignedBatch:
            frames = system.projection(speech.frames, speech.lengths)
            return AlignedBatch.of(speech, frames, aligned_contexts(speech, system), system.hmm)

        features = extraction.features(stage, utterances, experiment.run, experiment.passes)
        batches = list(map(aligned, features.with_frames().batches))
        self.write(split, by_id(batches))
        if self.kaldi:
            ids = {
                key: torch.from_numpy(
                    self.source.phones.transition_ids(contexts.numpy(), system.hmm)
                )
                for key, contexts in by_id([replace(b, frames=b.contexts) for b in batches]).items()
                if contexts[0, 0] >= 0
            }
            self.write(f"{split}-ali", ids)
        return [batch.to(self.device) for batch in batches]


def by_id(batches: Sequence[AlignedBatch]) -> dict[str, Tensor]:
    pairs = (zip(b.speech.utterances, b.speech.split(b.frames), strict=True) for b in batches)
    return {utterance.id: frames for pair in pairs for utterance, frames in pair}


def as_numpy(value: Any) -> np.ndarray:
    return value.numpy(force=True) if isinstance(value, Tensor) else np.asarray(value)
