"""The stage that cuts a corpus's training speech into clips, in the network's own style."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random
from typing import Self

from adapt.data.batching import by_speaker
from adapt.data.listening import hear
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance, describe_audio
from adapt.errors import AdaptError, warn_of_failures
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.enrol.clips import ClipSpan, Recording, find_clips
from adapt.recipes.recognition.recipe import Workspace

log = logging.getLogger(__name__)
_BATCH_UTTERANCES = 48
_LANGUAGE_SAMPLE = 4


@dataclass
class CorpusClips:
    """Clips are numbered. A clip's audio is read only when it is asked for."""

    workspace: Workspace
    network: Network
    start_id: str
    utterances: Sequence[Utterance]

    @classmethod
    def of(cls, workspace: Workspace, network: Network, start_id: str) -> Self:
        corpus = workspace.corpus
        if not (transcribed := [utterance for utterance in corpus.train if utterance.words]):
            raise AdaptError(f"the training data ({corpus.train_name}) has no transcripts")
        return cls(workspace, network, start_id, transcribed)

    def sample(self, seconds: float, at_once: int) -> Self:
        """About so much of the speech, as `at_once` utterances of one speaker after another."""
        random, turns = Random(self.workspace.seed), []
        for indices in by_speaker(self.utterances).values():
            order = random.sample(indices, len(indices))
            starts = range(0, len(order), at_once)
            turns += [(start, random.random(), order[start : start + at_once]) for start in starts]
        order = [index for *_, turn in sorted(turns) for index in turn]
        return replace(self, utterances=self._first(seconds, order))

    def capped(self, seconds: float | None) -> Self:
        """About so much of each speaker's speech, or with None, all of it."""
        if seconds is None:
            return self
        random, speakers = Random(self.workspace.seed), by_speaker(self.utterances).values()
        chosen = (
            self._first(seconds, random.sample(speaker, len(speaker))) for speaker in speakers
        )
        return replace(self, utterances=[utterance for some in chosen for utterance in some])

    def _first(self, seconds: float, order: Sequence[int]) -> list[Utterance]:
        chosen = []
        for index in order:
            if seconds > 0:
                chosen.append(utterance := self.utterances[index])
                seconds -= (
                    len(hear(utterance, self.network.rate, Noise()).samples) / self.network.rate
                )
        return chosen

    @cached_property
    def id(self) -> str:
        speech = describe_audio(self.utterances), [u.words for u in self.utterances]
        return stage_id("clips", self.start_id, self.network.language, *speech)

    @property
    def speakers(self) -> list[str]:
        return [utterance.speaker for utterance in self.utterances]

    def load(self) -> None:
        """From here on, `network` is in the speech's language."""
        workspace = self.workspace
        found = workspace.run.get(self.id, self._find).details
        unwritten = {u.id: "it has no transcript" for u in workspace.corpus.train if not u.words}
        warn_of_failures("Left out of training", unwritten | found["failures"])
        self.network = self.network.view(language=found["language"])
        self.spans = [ClipSpan(*row) for row in found["clips"]]
        if not self.spans:
            raise AdaptError("none of the training speech can be used")
        workspace.train_noise.load(self.network.rate)
        numbers: dict[str, int] = {}
        names = (self.utterances[span.recording].speaker for span in self.spans)
        self.owners = [numbers.setdefault(name, len(numbers)) for name in names]
        self.seconds = [(span.stop - span.start) / self.network.rate for span in self.spans]

    def by_speaker(self) -> list[list[int]]:
        speakers: list[list[int]] = [[] for _ in set(self.owners)]
        for index, owner in enumerate(self.owners):
            speakers[owner].append(index)
        return speakers

    def clip(self, index: int) -> Clip:
        span, rate = self.spans[index], self.network.rate
        whole = self.utterances[span.recording]
        start, end = (whole.start + samples / rate for samples in (span.start, span.stop))
        samples = hear(
            replace(whole, start=start, end=end), rate, self.workspace.train_noise
        ).samples
        return Clip(samples[: span.stop - span.start], span.text)

    def _find(self) -> Checkpoint:
        network, utterances, passes = self.network, self.utterances, self.workspace.passes

        def recordings(indices: range) -> tuple[list[Recording], dict[str, str]]:
            chosen = [utterances[index] for index in indices]
            heard = [hear(utterance, network.rate, Noise()) for utterance in chosen]
            pairs = list(zip(chosen, heard, strict=True))
            found = [
                Recording(u.id, x.speech.to(network.device), " ".join(u.words or ()))
                for u, x in pairs
            ]
            return found, {u.id: sound.failure for u, sound in pairs if sound.failure}

        def language_of(indices: range) -> str | None:
            sample = recordings(indices)[0]
            return network.detect_language([x.samples for x in sample], [x.text for x in sample])

        def step(indices: range) -> tuple[list[ClipSpan], dict[str, str]]:
            found, failures = recordings(indices)
            spans = find_clips(network, found)
            return [span._replace(recording=indices[span.recording]) for span in spans], failures

        every, language = range(len(utterances)), network.language
        if language is None:
            sample = every[:: max(1, len(every) // _LANGUAGE_SAMPLE)]
            if language := passes.map("language", language_of, [sample], network)[0]:
                log.info("The language seems to be %s; model.language would name another", language)
        batches = [every[start : start + _BATCH_UTTERANCES] for start in every[::_BATCH_UTTERANCES]]
        network = network.view(language=language)
        parts = passes.map("clips", step, batches, network)
        details = {
            "clips": [span for spans, _ in parts for span in spans],
            "failures": {name: cause for _, causes in parts for name, cause in causes.items()},
            "language": language,
        }
        return Checkpoint({}, details)
