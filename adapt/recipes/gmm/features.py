"""The stages from audio to normalised features, and to the spectra that some methods also read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch, speaker_batches
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance, describe_audio
from adapt.errors import AdaptError
from adapt.features import Cmvn, Fbank
from adapt.features.digital_silence import levels_of, silence_level, stand_ins
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.lazy import Lazy
from adapt.methods import Utterances
from adapt.methods.core.interfaces import Reads
from adapt.methods.noise.masks import DECIBELS
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.gmm.analysis import Analysis, extract
from adapt.recipes.gmm.system import Projection


@dataclass(frozen=True)
class Features:
    """Those of a split. A batch is read from the run's files each time that it is used."""

    read: Callable[[list[int]], SpeechBatch]
    groups: list[list[int]]  # the utterances of each batch
    lengths: list[int]  # of each utterance
    failures: dict[str, str]  # the cause, by id, for the utterances that have no frames
    bridged_share: Callable[[], float]  # of the frames: the digital silence that was replaced

    @property
    def batches(self) -> Sequence[SpeechBatch]:
        return Lazy(self.read, self.groups)

    @property
    def sizes(self) -> list[int]:
        """The frames of each batch."""
        return [sum(self.lengths[index] for index in group) for group in self.groups]

    def with_frames(self) -> "Features":
        """Without the batches that have none."""
        pairs = zip(self.groups, self.sizes, strict=True)
        return replace(self, groups=[group for group, size in pairs if size])


@dataclass(frozen=True)
class Extraction:
    extractor: Fbank
    cmvn: Cmvn
    settings: Mapping[str, Any]  # what the two were built from, for the stage's key
    noise: Noise = field(default_factory=Noise)
    refusal: str | None = None  # why the model's features cannot be made from audio
    keeps_silence: Callable[[], bool] = bool  # whether the model learnt digital silence as it is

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
        """With the spectra and their true SNR, if a method `reads` those.

        Digital silence counts in no mean, and takes the values of its utterance's quietest frames.
        """
        if self.refusal and any(utterance.recording for utterance in utterances):
            raise AdaptError(self.refusal)

        def stored(name: str, analysis: Analysis) -> Checkpoint:
            stored_as = stage if name == "features" else stage_id(name, stage)
            job = name, analysis, utterances, self.extractor, self.noise, passes
            return run.get(stored_as, lambda: extract(*job), ["frames"])

        def local_snr(speech: Tensor, noise: Tensor, sizes: Tensor | None) -> tuple[Tensor, Tensor]:
            (signal, lengths), (floor, _) = spectra(speech, sizes), spectra(noise, sizes)
            return DECIBELS * (signal - floor), lengths

        spectra = self.extractor.spectra
        found = {"frames": stored("features", lambda x, noise, n: self.extractor(x + noise, n))}
        if Reads.SPECTRA in reads:
            found["spectra"] = stored("spectra", lambda x, noise, n: spectra(x + noise, n))
        if Reads.LOCAL_SNR in reads and self.noise.active:
            found["local_snr"] = stored("local_snr", local_snr)
        lengths = found["frames"].tensors["lengths"].tolist()
        columns = {
            name: checkpoint.on_disk["frames"].split(lengths) for name, checkpoint in found.items()
        }

        silence = -torch.inf if self.keeps_silence() else silence_level(self.extractor)

        def read(group: list[int]) -> SpeechBatch:
            of_group = {name: [column[i] for i in group] for name, column in columns.items()}
            batch = SpeechBatch.of([utterances[i] for i in group], of_group.pop("frames"))
            extras: dict[str, Any] = {name: torch.cat(parts) for name, parts in of_group.items()}
            return self._normalised(replace(batch, **extras), silence)

        failures = found["frames"].details["failures"]
        share = partial(self.silent_share, found["frames"], silence)
        return Features(read, speaker_batches(utterances, lengths), lengths, failures, share)

    def silent_share(self, stage: Checkpoint, silence: float) -> float:
        """Of a stored stage's frames, those whose level is below `silence`."""
        lengths = stage.tensors["lengths"]
        blocks = stage.on_disk["frames"].split([int(x.sum()) for x in lengths.split(1000)])
        count = sum(int((levels_of(self.extractor, block) < silence).sum()) for block in blocks)
        return count / max(1, int(lengths.sum()))

    def _normalised(self, batch: SpeechBatch, silence: float) -> SpeechBatch:
        levels = levels_of(self.extractor, batch.frames)
        if not (silent := levels < silence).any():
            return replace(batch, frames=self.cmvn(batch.frames, batch.lengths, batch.speakers))
        order = stand_ins(levels, silent, batch.lengths.tolist(), batch.speakers)
        kept = order == torch.arange(len(order))
        lengths = torch.tensor([int(marks.sum()) for marks in batch.split(kept)])
        frames = self.cmvn(batch.frames[kept], lengths, batch.speakers)[(kept.cumsum(0) - 1)[order]]
        spectra, snr = (x if x is None else x[order] for x in (batch.spectra, batch.local_snr))
        return replace(batch, frames=frames, spectra=spectra, local_snr=snr)

    def utterances(
        self, batch: SpeechBatch, projection: Projection, warp: float = 1.0
    ) -> Utterances:
        """The batch as methods take it, with its frequency axis stretched by `warp`."""
        frames, spectra = batch.frames, batch.spectra
        if warp != 1:
            frames = frames @ self.extractor.warp_matrix(warp).to(frames)
            if spectra is not None:
                spectra = spectra @ Fbank.warp_matrix(self.extractor, warp).to(spectra)
        modules = self.extractor, self.cmvn, projection
        return Utterances(
            projection(frames, batch.lengths),
            batch.lengths,
            batch.speakers,
            spectra=spectra,
            from_spectra=partial(_from_spectra, *modules, batch.lengths, batch.speakers),
            local_snr=batch.local_snr,
        )


def _from_spectra(
    extractor: Fbank,
    cmvn: Cmvn,
    projection: Projection,
    lengths: Tensor,
    speakers: Tensor,
    spectra: Tensor,
) -> Tensor:
    return projection(cmvn(extractor.from_spectra(spectra), lengths, speakers), lengths)
