"""Decoding graphs as stages of a run."""

import logging

import torch

from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System
from adapt.search.decoding_graph import DecodingGraph, build_decoding_graph
from adapt.search.graph import ARC, Graph, make_arcs
from adapt.search.ngram import NgramModel
from adapt.search.rescoring import Rescorer

log = logging.getLogger(__name__)


def decoding_graph(experiment: Experiment, system: System) -> tuple[str, DecodingGraph]:
    """The one that recognises the corpus, and its name."""
    return experiment.own_graph() or stored_graph(
        experiment, system, experiment.graph_language_model
    )


def search_graph(
    experiment: Experiment, system: System, word_penalty: float
) -> tuple[str, DecodingGraph]:
    """As `decoding_graph`, with the penalty on each word. The name does not tell the penalty."""
    name, plain = decoding_graph(experiment, system)
    return name, DecodingGraph(plain.graph.with_word_penalty(word_penalty), plain.words)


def rescorer_of(experiment: Experiment, graph: DecodingGraph) -> Rescorer | None:
    """None where the graph holds the whole language model."""
    if experiment.own_graph() or experiment.graph_language_model is experiment.language_model:
        return None
    return Rescorer(experiment.graph_language_model, experiment.language_model, graph.words)


def stored_graph(
    experiment: Experiment, system: System, language_model: NgramModel
) -> tuple[str, DecodingGraph]:
    """The stage's name, and the graph."""
    stage = stage_id("graph", experiment.model_id, language_model.identity())

    def make() -> Checkpoint:
        log.info("graph: building")
        built = build_decoding_graph(system.hmm, system.lexicon, language_model)
        graph = built.graph
        arrays = {field: graph.arcs[field].copy() for field in ARC.names or ()}
        arrays |= {"offsets": graph.offsets, "final_costs": graph.final_costs}
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        return Checkpoint(tensors, {"start": graph.start, "words": built.words})

    stored = experiment.run.get(stage, make)
    arrays = {name: tensor.numpy() for name, tensor in stored.tensors.items()}
    arcs = make_arcs(arrays["target"], arrays["label"], arrays["cost"], arrays["word"])
    graph = Graph(arrays["offsets"], arcs, arrays["final_costs"], stored.details["start"])
    return stage, DecodingGraph(graph, tuple(stored.details["words"]))
