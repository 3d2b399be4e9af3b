"""A GMM-HMM and a method for it, from the stages of a run to a recogniser."""

from dataclasses import dataclass, field, replace
from typing import Any

from adapt.formats.checkpoint import stage_id
from adapt.frontend import Frontend
from adapt.recipes.engine.run_folder import digest
from adapt.recipes.frontends.export import export_frontend
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.graphs import rescorer_of, search_graph
from adapt.recipes.gmm.recogniser import GmmRecogniser, Search
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.method_stage import Method
from adapt.recipes.recognition.recipe import Recipe


@dataclass
class GmmRecipe(Recipe):
    experiment: Experiment
    method: Method | None
    search: Search
    system: System = field(init=False, repr=False)

    def check_evaluation(self) -> None:
        _ = self.experiment.own_graph() or self.experiment.language_model

    def load(self, *, train: bool) -> None:
        self.system = self.experiment.train() if train else self.experiment.load_trained()
        if self.method:
            self.method.load(self.experiment, self.system, train=train)

    def recogniser(self) -> GmmRecogniser:
        return GmmRecogniser(**self._recogniser_parts())

    def frontend(self) -> Frontend:
        adapter = self.method.adapter if self.method else None
        return export_frontend(self.experiment, self.system, adapter)

    def inputs_id(self) -> str:
        experiment = self.experiment
        test, graph = experiment.corpus.test, experiment.own_graph()
        features = replace(experiment.extraction, noise=experiment.test_noise).stage_id(test)
        words = graph[0] if graph else _language_id(experiment)
        learnt = self.method and digest(self.method.adapter.state_dict().values())
        transcripts = [utterance.words for utterance in test]
        return stage_id("inputs", experiment.model_id, features, transcripts, words, learnt)

    def _recogniser_parts(self) -> dict[str, Any]:
        graph_id, graph = search_graph(self.experiment, self.system, self.search.word_penalty)
        return {
            "system": self.system,
            "extraction": self.experiment.extraction,
            "adapter": self.method.adapter if self.method else None,
            "search": self.search,
            "spelling": self.experiment.corpus.spelling,
            "graph": graph,
            "graph_id": graph_id,
            "rescorer": rescorer_of(self.experiment, graph) if self.search.rescoring_beam else None,
        }


def _language_id(experiment: Experiment) -> object:
    whole = experiment.language_model
    return whole.identity() if experiment.graph_language_model is whole else whole.checksum()
