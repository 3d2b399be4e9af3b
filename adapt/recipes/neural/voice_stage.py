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
from adapt.neural.core.clips import Clip, Window
from adapt.neural.core.network import Network, Plan, with_anchors
from adapt.neural.methods import MeanVoice
from adapt.recipes.engine import processes
from adapt.recipes.engine.run_folder import stage_id
from adapt.recipes.neural.clips import Place, Recording, find_clips
from adapt.recipes.neural.voice_training import train_voice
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

    @cached_property
    def id(self) -> str:
        noise, seed = self.workspace.train_noise, self.workspace.seed
        conditions = noise.describe() if noise.active else None
        of_training = {key: x for key, x in self.settings.items() if key != "strength"}
        return stage_id("mean_voice", self._clips_id, of_training, conditions, seed)

    def load(self, *, train: bool) -> Checkpoint:
        """The weights. Its details have the language."""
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
        with network.speaking(found["language"]):
            steps = self._steps(places, network.anchors())
            weights = train_voice(
                network, self.method, steps, workspace.passes, progress, workspace.seed
            )
        return Checkpoint(weights, {"language": found["language"]})

    def _steps(self, places: Sequence[Place], anchors: Sequence[Clip]) -> Sequence[list[Window]]:
        """Audio is read when its step comes."""
        rate, noise = self.network.rate, self.workspace.train_noise

        def clip(index: int) -> Clip:
            if index >= len(places):
                return anchors[index - len(places)]
            place = places[index]
            whole = self._utterances[place.recording]
            start, end = (whole.start + samples / rate for samples in (place.start, place.stop))
            samples = hear(replace(whole, start=start, end=end), rate, noise).samples
            return Clip(samples[: place.stop - place.start], place.text)

        def windows(step: Plan) -> list[Window]:
            return [list(map(clip, window)) for window in step]

        seconds, random = [(x.stop - x.start) / rate for x in places], Random(self.workspace.seed)
        epochs = (
            self.network.plan(seconds, self.method.step_seconds, random)
            for _ in range(self.method.epochs)
        )
        steps = [step for epoch in epochs for step in epoch]
        return Lazy(windows, with_anchors(steps, len(places), len(anchors), _CLIPS_AN_ANCHOR))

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
