"""An experiment on a model that Kaldi or SphinxTrain made."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from adapt.errors import require_positive
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.formats.foreign_model import ForeignModel
from adapt.gmm.statistics import MixtureStatistics
from adapt.gmm.updates import map_update
from adapt.methods.affine.retraining import StoredMixtures
from adapt.methods.combine.in_streams import in_streams
from adapt.recipes.gmm.aligned_batch import AlignedBatch, aligned_contexts
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.features import Extraction
from adapt.recipes.gmm.system import Projection, System
from adapt.recipes.gmm.training_job import aligned_batches
from adapt.recipes.recognition.recipe import MissingStageError
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.lexicon import Lexicon

_PAUSE_SHARE = 0.3  # of the frames of speech that nobody has aligned


@dataclass(frozen=True)
class MeanVoice:
    """The model, moved to the training corpus by MAP. Each of the `rounds` aligns anew."""

    prior_frames: float = 20.0
    rounds: int = 2
    iterations: int = 2  # a round

    def __post_init__(self) -> None:
        require_positive(**asdict(self))


def foreign_system(
    source: ForeignModel, lexicon: Lexicon, voice: dict[str, Tensor] | None = None
) -> System:
    """`voice` is the state of a `StoredMixtures` that replaces the model's own."""
    model, (*_, matrix, context) = source.model, source.features
    if voice:
        (stored := StoredMixtures()).load_state_dict(voice)
        model = model.with_mixtures(stored(model.mixtures))
    return System(Projection(matrix, context), source.hmm, lexicon, model)


def foreign_extraction(source: ForeignModel) -> Extraction:
    return Extraction(*source.features[:2], {"model": source.digest}, refusal=source.refusal)


@dataclass(frozen=True, kw_only=True)
class ImportedExperiment(Experiment):
    """Without a `mean_voice`, only a method that learns needs the training split."""

    source: ForeignModel
    mean_voice: MeanVoice | None = None
    use_own_graph: bool = True

    @property
    def model_id(self) -> str:
        if self.mean_voice:
            return self.training_id
        return stage_id("imported", self.source.digest, self.corpus.lexicon.pronunciations)

    @cached_property
    def training_id(self) -> str:
        if self.mean_voice:
            return stage_id("mean_voice", asdict(self.mean_voice), self._inputs_id)
        return stage_id("alignment", self._inputs_id)

    def train(self) -> System:
        return self._system(self.voice())

    def load_trained(self) -> System:
        if self.mean_voice and not self.run.has(self.training_id):
            raise MissingStageError(f"{self.run.path} holds no mean voice for this model and data")
        return self.train()

    def voice(self) -> dict[str, Tensor]:
        return self._training_stage().tensors if self.mean_voice else {}

    def own_graph(self) -> tuple[str, DecodingGraph] | None:
        if not (found := self.use_own_graph and self.source.own_graph()):
            return None
        digest, graph = found
        words = tuple(self.corpus.spelling.word(word) or word for word in graph.words)
        return stage_id("graph", digest, self.model_id), DecodingGraph(graph.graph, words)

    def state_frames(self, system: System) -> Tensor:
        """A guess: toolkits give a state the more Gaussians, the more frames it has."""
        widths, silent = system.model.mixtures.offsets.diff().float(), system.model.silent
        pauses, speech = widths * silent, widths * ~silent
        return 1e6 * (speech / speech.sum()).lerp(pauses / pauses.sum(), _PAUSE_SHARE)

    def typical_frames(self) -> Tensor | None:
        return None

    @cached_property
    def _lexicon(self) -> Lexicon:
        return self.source.usable(self.corpus.lexicon)

    def _system(self, voice: dict[str, Tensor] | None = None) -> System:
        return foreign_system(self.source, self._lexicon, voice)

    def _training_stage(self) -> Checkpoint:
        return self.run.get(self.training_id, self._fit_to_corpus, ["alignment"])

    def _fit_to_corpus(self) -> Checkpoint:
        speech, settings, voice = self._usable.batches, self.mean_voice, StoredMixtures()
        system = self._system()
        for _ in range(settings.rounds if settings else 1):
            align = partial(aligned_contexts, system=system)
            contexts = self.passes.keep("alignment", align, speech, system)
            for _ in range(settings.iterations if settings else 0):
                assert settings is not None
                statistics = self._statistics(system, aligned_batches(speech, contexts, system.hmm))
                voice.keep(
                    map_update(self.source.model.mixtures, statistics, settings.prior_frames)
                )
                system = self._system(voice.state_dict())
        return Checkpoint(voice.state_dict() if settings else {}, {}, {"alignment": contexts})

    def _statistics(self, system: System, batches: Sequence[AlignedBatch]) -> MixtureStatistics:
        @torch.no_grad()
        def step(batch: AlignedBatch) -> MixtureStatistics:
            speech = in_streams(system.model, self.utterances(batch, system).aligned())
            mixtures = system.model.mixtures
            return mixtures.accumulate(speech.frames, speech.posteriors(mixtures))

        return self.passes.sum("mean voice", step, batches, system)
