"""The stages from audio to normalised features, and to the spectra that some methods also read."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch, speaker_batches
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance, describe_audio
from adapt.errors import AdaptError, listing
from adapt.features import Cmvn, Fbank
from adapt.formats.audio import resample
from adapt.formats.checkpoint import Checkpoint
from adapt.kernels.threads import parallel_map
from adapt.methods import Utterances
from adapt.methods.interfaces import Reads
from adapt.methods.masks import DECIBELS
from adapt.recipes.passes import Passes
from adapt.recipes.run_folder import RunFolder, stage_id
from adapt.recipes.system import Projection

log = logging.getLogger(__name__)
_BATCH_UTTERANCES = 64
# From the samples of the speech and of the noise, each (1, samples), to frames (1, T, D).
Analysis = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class Features:
    batches: list[SpeechBatch]
    failures: dict[str, str]  # the cause, by id, for the utterances that have no frames


@dataclass(frozen=True)
class Extraction:
    extractor: Fbank
    cmvn: Cmvn
    settings: Mapping[str, Any]  # what the two were built from, for the stage's key
    noise: Noise = field(default_factory=Noise)

    def stage_id(self, utterances: Sequence[Utterance]) -> str:
        noise = [self.noise.describe()] if self.noise.active else []
        return stage_id("features", self.settings, describe_audio(utterances), *noise)

    def features(
        self,
        stage: str,
        utterances: Sequence[Utterance],
        run: RunFolder,
        passes: Passes,
        reads: Reads = Reads.NOTHING,
    ) -> Features:
        """With the spectra and their true SNR, if a method `reads` those."""

        def stored(name: str, analysis: Analysis) -> tuple[list[SpeechBatch], dict[str, str]]:
            own = stage if name == "features" else stage_id(name, stage)
            found = run.get(own, lambda: self._extract(name, analysis, utterances, passes))
            raw = found.tensors["frames"].split(found.tensors["lengths"].tolist())
            return list(speaker_batches(utterances, raw)), found.details["failures"]

        def spectra(samples: Tensor) -> Tensor:
            return self.extractor.spectra(samples)[0]

        batches, failures = stored("features", lambda x, noise: self.extractor(x + noise)[0])
        batches = [replace(b, frames=self.cmvn(b.frames, b.lengths, b.speakers)) for b in batches]
        extras: dict[str, Analysis] = {}
        if Reads.SPECTRA in reads:
            extras["spectra"] = lambda x, noise: spectra(x + noise)
        if Reads.LOCAL_SNR in reads and self.noise.active:
            extras["local_snr"] = lambda x, noise: DECIBELS * (spectra(x) - spectra(noise))
        for name, analysis in extras.items():
            pairs = zip(batches, stored(name, analysis)[0], strict=True)
            batches = [replace(b, **{name: extra.frames}) for b, extra in pairs]  # type: ignore[arg-type]
        return Features(batches, failures)

    def utterances(
        self, batch: SpeechBatch, projection: Projection, warp: float = 1.0
    ) -> Utterances:
        """The batch as methods take it, with its frequency axis stretched by `warp`."""

        def from_spectra(spectra: Tensor) -> Tensor:
            lengths, speakers = batch.lengths.to(spectra.device), batch.speakers
            features = self.cmvn(self.extractor.from_spectra(spectra), lengths, speakers)
            return projection(features, lengths)

        frames, spectra = batch.frames, batch.spectra
        if warp != 1:
            frames = frames @ self.extractor.warp_matrix(warp)
            if spectra is not None:
                spectra = spectra @ Fbank.warp_matrix(self.extractor, warp)
        return Utterances(
            projection(frames, batch.lengths),
            batch.lengths,
            batch.speakers,
            spectra=spectra,
            from_spectra=from_spectra,
            local_snr=batch.local_snr,
        )

    def _extract(
        self, name: str, analysis: Analysis, utterances: Sequence[Utterance], passes: Passes
    ) -> Checkpoint:
        failures: dict[str, str] = {}
        own_rate = self.extractor.sample_rate
        rates = {own_rate}
        self.noise.load(own_rate)

        if (name != "features" or self.noise.active) and any(u.features for u in utterances):
            raise AdaptError("noise, and methods that read spectra, need audio; feats.scp has none")

        def one(utterance: Utterance) -> Tensor:
            samples, rate = torch.empty(0), own_rate
            try:
                if not utterance.features:
                    samples, rate = utterance.load()
                elif len(stored := utterance.features.load(self.extractor.dimension)):
                    return stored
            except AdaptError as error:
                failures[utterance.id] = str(error)
            rates.add(rate)
            samples = resample(samples.to(self.extractor.window), rate, own_rate)
            speech, noise = self.noise.parts(utterance, samples, own_rate)
            frames = analysis(speech[None], noise[None])[0].cpu()
            if len(frames) == 0:
                failures.setdefault(utterance.id, "its audio is shorter than one frame")
            return frames

        starts = range(0, len(utterances), _BATCH_UTTERANCES)
        batches = [utterances[start : start + _BATCH_UTTERANCES] for start in starts]
        parts = passes.map(name, lambda b: parallel_map(one, b), batches, self.extractor)
        if others := [str(rate) for rate in sorted(rates - {own_rate})]:
            log.warning("Audio at %s Hz was resampled to %d Hz", listing(others), own_rate)
        features = [frames for part in parts for frames in part]
        lengths = torch.tensor([len(frames) for frames in features])
        details = {"failures": dict(sorted(failures.items()))}
        return Checkpoint({"frames": torch.cat(features), "lengths": lengths}, details)
