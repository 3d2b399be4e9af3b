"""The stages of a run that give a network's mean voice: the corpus's clips, and the training."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any

from adapt.data.listening import hear
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance, describe_audio
from adapt.errors import AdaptError, warn_of_failures
from adapt.formats.checkpoint import Checkpoint
from adapt.lazy import Lazy
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network, Plan, with_anchors
from adapt.neural.methods import MeanVoice, Subspace
from adapt.recipes.engine import processes
from adapt.recipes.engine.run_folder import stage_id
from adapt.recipes.neural.clips import Place, Recording, find_clips
from adapt.recipes.neural.opening import SPACE
from adapt.recipes.neural.speakers_in_place import SpeakersInPlace
from adapt.recipes.neural.turns import Turn, plan_by_voice
from adapt.recipes.neural.voice_training import Step, train_voice
from adapt.recipes.recognition.recipe import MissingStageError, Workspace

log = logging.getLogger(__name__)
_BATCH_UTTERANCES = 48
_CLIPS_AN_ANCHOR = 60
_LANGUAGE_SAMPLE = 4


@dataclass
class VoiceStage:
    workspace: Workspace
    network: Network
    start_id: str
    method: MeanVoice
    settings: Mapping[str, Any]  # what the method was built from
    subspace: Subspace | None = None  # whose terms are trained with the weights

    @cached_property
    def id(self) -> str:
        noise, seed = self.workspace.train_noise, self.workspace.seed
        conditions = noise.describe() if noise.active else None
        of_training = {key: x for key, x in self.settings.items() if key != "strength"}
        if self.subspace:
            of_training["speakers"] = [utterance.speaker for utterance in self._utterances]
        return stage_id("mean_voice", self._clips_id, of_training, conditions, seed)

    def load(self, *, train: bool) -> Checkpoint:
        """The weights, and any speaker space. Its details have the language."""
        run = self.workspace.run
        if not (train or run.has(self.id)):
            raise MissingStageError(f"{run.path} holds no mean voice for this model and data")
        progress = run.file(self.id).with_suffix(".progress")
        stored = run.get(self.id, lambda: self._train(progress))
        if not processes.rank():
            progress.unlink(missing_ok=True)
        return stored

    @cached_property
    def _utterances(self) -> list[Utterance]:
        corpus = self.workspace.corpus
        if not (transcribed := [utterance for utterance in corpus.train if utterance.words]):
            raise AdaptError(f"the training data ({corpus.train_name}) has no transcripts")
        return transcribed

    @cached_property
    def _clips_id(self) -> str:
        speech = describe_audio(self._utterances), [u.words for u in self._utterances]
        return stage_id("clips", self.start_id, self.network.language, *speech)

    def _train(self, progress: Path) -> Checkpoint:
        workspace, network = self.workspace, self.network
        found = workspace.run.get(self._clips_id, self._find_clips).details
        untranscribed = {
            u.id: "it has no transcript" for u in workspace.corpus.train if not u.words
        }
        warn_of_failures("Left out of training", untranscribed | found["failures"])
        if not (places := [Place(*row) for row in found["clips"]]):
            raise AdaptError("none of the training speech can be used")
        workspace.train_noise.load(network.rate)
        numbers: dict[str, int] = {}
        names = (self._utterances[place.recording].speaker for place in places)
        owners, speakers = [numbers.setdefault(name, len(numbers)) for name in names], None
        if self.subspace:
            if self.subspace.reads_words and len(numbers) in (1, len(places)):
                raise AdaptError(
                    "to learn how speakers differ, the training data must name two or more "
                    "speakers, and some must have several utterances"
                )
            speakers = SpeakersInPlace(self.subspace, len(numbers))
        with network.speaking(found["language"]):
            steps = self._steps(places, owners, network.anchors())
            tensors = train_voice(
                network, self.method, steps, workspace.passes, progress, workspace.seed, speakers
            )
        if self.subspace:
            tensors |= self.subspace.space.cpu().state_dict(prefix=SPACE)
        return Checkpoint(tensors, {"language": found["language"]})

    def _steps(
        self, places: Sequence[Place], owners: Sequence[int], anchors: Sequence[Clip]
    ) -> Sequence[Step]:
        """Audio is read when its step comes."""
        rate, noise = self.network.rate, self.workspace.train_noise

        def clip(index: int) -> Clip:
            place = places[index]
            whole = self._utterances[place.recording]
            start, end = (whole.start + samples / rate for samples in (place.start, place.stop))
            samples = hear(replace(whole, start=start, end=end), rate, noise).samples
            return Clip(samples[: place.stop - place.start], place.text)

        def step(index: int, plan: Plan, turns: list[Turn]) -> Step:
            random = Random(f"{self.workspace.seed} {index} voices")
            windows = [
                [clip(n) if n < len(places) else anchors[n - len(places)] for n in window]
                for window in plan
            ]
            for row, turn in enumerate(turns):
                windows[row] = turn.said(windows[row], self.network, random)
            return Step(index, windows, turns)

        seconds, random = [(x.stop - x.start) / rate for x in places], Random(self.workspace.seed)
        plans, turns = list[Plan](), list[list[Turn]]()
        for _ in range(self.method.epochs):
            if self.subspace:
                epoch, whose = plan_by_voice(self.network, self.method, seconds, owners, random)
            else:
                epoch = self.network.plan(seconds, self.method.step_seconds, random)
                whose = [[] for _ in epoch]
            plans += epoch
            turns += whose
        plans = with_anchors(plans, len(places), len(anchors), _CLIPS_AN_ANCHOR)
        return Lazy(step, range(len(plans)), plans, turns)

    def _find_clips(self) -> Checkpoint:
        network, utterances, passes = self.network, self._utterances, self.workspace.passes

        def recordings(indices: range) -> tuple[list[Recording], dict[str, str]]:
            chosen = [utterances[index] for index in indices]
            heard = [hear(utterance, network.rate, Noise()) for utterance in chosen]
            pairs = list(zip(chosen, heard, strict=True))
            found = [
                Recording(u.id, x.speech.to(network.device), " ".join(u.words or ()))
                for u, x in pairs
            ]
            return found, {u.id: own.failure for u, own in pairs if own.failure}

        def language_of(indices: range) -> str | None:
            sample = recordings(indices)[0]
            return network.detect_language([x.samples for x in sample], [x.text for x in sample])

        def step(indices: range) -> tuple[list[Place], dict[str, str]]:
            found, failures = recordings(indices)
            places = find_clips(network, found)
            return [
                place._replace(recording=indices[place.recording]) for place in places
            ], failures

        every, language = range(len(utterances)), network.language
        if language is None:
            sample = every[:: max(1, len(every) // _LANGUAGE_SAMPLE)]
            if language := passes.map("language", language_of, [sample], network)[0]:
                log.info("The language seems to be %s; model.language would name another", language)
        batches = [every[start : start + _BATCH_UTTERANCES] for start in every[::_BATCH_UTTERANCES]]
        with network.speaking(language):
            parts = passes.map("clips", step, batches, network)
        details = {
            "clips": [place for places, _ in parts for place in places],
            "failures": {name: cause for _, own in parts for name, cause in own.items()},
            "language": language,
        }
        return Checkpoint({}, details)
