"""Recognising and scoring the test split."""

import json
import logging
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch

from adapt.data.batching import SpeechBatch
from adapt.data.enrollment import Protocol
from adapt.data.spelling import unknown_words
from adapt.errors import listing, warn_of_failures
from adapt.formats.checkpoint import Checkpoint
from adapt.formats.files import write_atomically
from adapt.methods import Adapter
from adapt.methods.core.interfaces import Reads
from adapt.recipes.engine.run_folder import digest, stage_id
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.features import Features
from adapt.recipes.gmm.graphs import decoding_graph
from adapt.recipes.gmm.lattices import LatticeMaker, Quality, describe
from adapt.recipes.gmm.recogniser import Hypothesis, Recognised, Recogniser
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.method_stage import Method
from adapt.scoring import compare, wer_interval
from adapt.scoring.error_rates import RESULTS_VERSION, score
from adapt.search import LatticeDecoder
from adapt.search.decoder import Decoder
from adapt.search.decoding_graph import DecodingGraph

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    hypotheses: dict[str, tuple[str, ...]]
    results: dict[str, Any]

    @classmethod
    def read(cls, folder: Path, inputs: str) -> "Outcome | None":
        """What `write` left there, if it is whole and of these `inputs`."""
        try:
            results = json.loads((folder / "results.json").read_bytes())
            lines = map(str.split, (folder / "hyp.txt").read_text(encoding="utf-8").splitlines())
            found = cls({name: tuple(words) for name, *words in lines}, results)
        except (OSError, ValueError):
            return None
        return found if results.get("inputs") == inputs else None

    def write(self, folder: Path, config: Mapping[str, Any]) -> None:
        lines = (" ".join([name, *words]) + "\n" for name, words in sorted(self.hypotheses.items()))
        write_atomically(folder / "hyp.txt", "".join(lines).encode())
        text = json.dumps({**self.results, "config": config}, indent=2, ensure_ascii=False)
        write_atomically(folder / "results.json", f"{text}\n".encode())


def inputs_id(experiment: Experiment, method: Method | None) -> str:
    """Of all that an evaluation's result depends on, other than its settings."""
    test, graph = experiment.corpus.test, experiment.own_graph()
    features = replace(experiment.extraction, noise=experiment.test_noise).stage_id(test)
    words = graph[0] if graph else experiment.corpus.language_model.tables()
    learnt = method and digest(method.adapter.state_dict().values())
    return stage_id("inputs", experiment.model_id, features, [u.words for u in test], words, learnt)


def evaluate(
    experiment: Experiment,
    system: System,
    decoder: Decoder,
    word_penalty: float,
    adapter: Adapter[Any] | None,
    protocol: Protocol,
    lattice_beam: float | None = None,
) -> Outcome:
    corpus, run, passes = experiment.corpus, experiment.run, experiment.passes
    utterances = corpus.spelling.transcripts(corpus.test)
    if unknown := unknown_words(utterances, corpus.lexicon):
        log.warning(
            "%d test words are not in the lexicon, and count as errors: %s",
            len(unknown),
            listing(unknown),
        )
    graph_id, graph = decoding_graph(experiment, system)
    graph = DecodingGraph(graph.graph.with_word_penalty(word_penalty), graph.words)
    extraction = replace(experiment.extraction, noise=experiment.test_noise)
    recogniser = Recogniser(system, graph, decoder, extraction)
    features_id, reads = (
        extraction.stage_id(utterances),
        adapter.reads if adapter else Reads.NOTHING,
    )
    features = extraction.features(features_id, utterances, run, passes, reads)

    first_pass_id = stage_id("first_pass", graph_id, features_id, asdict(decoder), word_penalty)
    first_pass = _first_pass(experiment, first_pass_id, recogniser, features)
    final, timings = Recognised(first_pass), dict(run.timings)
    if adapter is not None:
        started = time.perf_counter()
        final = _adapted_pass(experiment, recogniser, features, first_pass, adapter, protocol)
        timings["adapted_pass"] = time.perf_counter() - started

    lost = (name for name, hypothesis in final.hypotheses.items() if len(hypothesis.states) == 0)
    failed = dict.fromkeys(lost, "the decoder found no path") | features.failures
    fallbacks = {name: e["fallback"] for name, e in final.enrollments.items() if e["fallback"]}
    unscored = [utterance.id for utterance in utterances if utterance.words is None]
    warn_of_failures("Counted as errors", failed)
    warn_of_failures("Left out of enrolment", final.unusable)
    warn_of_failures("Fallback", fallbacks)
    if unscored:
        log.warning("Recognised but not scored, for want of a transcript: %s", listing(unscored))
    scores, unadapted = (score(utterances, _words(h)) for h in (final.hypotheses, first_pass))
    return Outcome(
        _words(final.hypotheses),
        {
            "format_version": RESULTS_VERSION,
            **scores,
            "wer_interval": wer_interval(scores),
            "unadapted": unadapted,
            "against_unadapted": compare(scores, unadapted),
            "lattices": lattice_beam
            and _lattice_quality(experiment, recogniser, features, lattice_beam),
            "enrollments": final.enrollments,
            "fallbacks": fallbacks,
            "failed": failed,
            "unscored": unscored,
            "synthetic": corpus.synthetic,
            "seed": experiment.seed,
            "timings": timings,
        },
    )


def _words(hypotheses: Mapping[str, Hypothesis]) -> dict[str, tuple[str, ...]]:
    return {name: hypothesis.words for name, hypothesis in hypotheses.items()}


def _first_pass(
    experiment: Experiment, stage: str, recogniser: Recogniser, features: Features
) -> dict[str, Hypothesis]:
    def make() -> Checkpoint:
        parts = experiment.passes.map(
            "first_pass", recogniser.recognise, features.batches, recogniser.system
        )
        found = {name: hypothesis for part in parts for name, hypothesis in part.items()}
        states = [hypothesis.states for hypothesis in found.values()]
        tensors = {"states": torch.cat(states), "lengths": torch.tensor(list(map(len, states)))}
        return Checkpoint(tensors, {"words": _words(found)})

    stored = experiment.run.get(stage, make)
    states = stored.tensors["states"].split(stored.tensors["lengths"].tolist())
    pairs = zip(stored.details["words"].items(), states, strict=True)
    return {name: Hypothesis(tuple(words), own) for (name, words), own in pairs}


def _adapted_pass(
    experiment: Experiment,
    recogniser: Recogniser,
    features: Features,
    first_pass: dict[str, Hypothesis],
    adapter: Adapter[Any],
    protocol: Protocol,
) -> Recognised:
    whole = Recognised({})
    for part in experiment.passes.map(
        "adapted_pass",
        lambda batch: recogniser.adapt_and_recognise(batch, first_pass, adapter, protocol),
        features.batches,
        *(recogniser.system, adapter),
    ):
        whole.update(part)
    return whole


def _lattice_quality(
    experiment: Experiment, recogniser: Recogniser, features: Features, beam: float
) -> dict[str, Any]:
    system, decoder = recogniser.system, LatticeDecoder(recogniser.decoder, beam)
    assert recogniser.graph is not None
    maker = LatticeMaker(recogniser.graph, decoder, system.hmm.first_states)

    def step(batch: SpeechBatch) -> Quality:
        frames = batch.split(system.projection(batch.frames, batch.lengths))
        return maker.quality(maker(system.model, frames), batch.utterances)

    quality = experiment.passes.sum("lattices", step, features.batches, system).summary()
    log.info("First-pass lattices: %s", describe(quality))
    return quality
