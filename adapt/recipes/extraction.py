"""The stage from audio to normalised features."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch, speaker_batches
from adapt.data.utterance import Utterance, describe_audio
from adapt.errors import AdaptError, listing
from adapt.features import Cmvn, Fbank
from adapt.formats.audio import resample
from adapt.formats.checkpoint import Checkpoint
from adapt.kernels.threads import parallel_map
from adapt.recipes.passes import Passes
from adapt.recipes.run_folder import RunFolder, stage_id

log = logging.getLogger(__name__)
_BATCH_UTTERANCES = 64


@dataclass(frozen=True)
class Features:
    batches: list[SpeechBatch]
    failures: dict[str, str]  # the cause, by id, for the utterances that have no frames


@dataclass(frozen=True)
class Extraction:
    extractor: Fbank
    cmvn: Cmvn
    settings: Mapping[str, Any]  # what the two were built from, for the stage's key

    def stage_id(self, utterances: Sequence[Utterance]) -> str:
        return stage_id("features", self.settings, describe_audio(utterances))

    def features(
        self, stage: str, utterances: Sequence[Utterance], run: RunFolder, passes: Passes
    ) -> Features:
        stored = run.get(stage, lambda: self._extract(utterances, passes))
        raw = stored.tensors["frames"].split(stored.tensors["lengths"].tolist())
        batches = [
            replace(batch, frames=self.cmvn(batch.frames, batch.lengths, batch.speakers))
            for batch in speaker_batches(utterances, raw)
        ]
        return Features(batches, stored.details["failures"])

    def _extract(self, utterances: Sequence[Utterance], passes: Passes) -> Checkpoint:
        failures: dict[str, str] = {}
        rates = {self.extractor.sample_rate}

        def one(utterance: Utterance) -> Tensor:
            try:
                samples, rate = utterance.load()
            except AdaptError as error:
                failures[utterance.id] = str(error)
                samples, rate = torch.empty(0), self.extractor.sample_rate
            rates.add(rate)
            samples = resample(samples.to(self.extractor.window), rate, self.extractor.sample_rate)
            frames = self.extractor(samples[None])[0][0].cpu()
            if len(frames) == 0:
                failures.setdefault(utterance.id, "its audio is shorter than one frame")
            return frames

        starts = range(0, len(utterances), _BATCH_UTTERANCES)
        batches = [utterances[start : start + _BATCH_UTTERANCES] for start in starts]
        parts = passes.map("features", lambda b: parallel_map(one, b), batches, self.extractor)
        if others := [str(rate) for rate in sorted(rates - {self.extractor.sample_rate})]:
            log.warning(
                "Audio at %s Hz was resampled to %d Hz", listing(others), self.extractor.sample_rate
            )
        features = [frames for part in parts for frames in part]
        lengths = torch.tensor([len(frames) for frames in features])
        details = {"failures": dict(sorted(failures.items()))}
        return Checkpoint({"frames": torch.cat(features), "lengths": lengths}, details)
