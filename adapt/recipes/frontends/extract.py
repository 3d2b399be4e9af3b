"""Writing what a frontend gives for a corpus, a few minutes of audio at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import tee
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from adapt.data.batching import by_speaker
from adapt.data.listening import hear
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing, require_choice, warn_of_failures
from adapt.formats.array_writers import WRITERS
from adapt.formats.audio import warn_of_resampling
from adapt.formats.kaldi.writing import Write
from adapt.frontend import Frontend
from adapt.frontend.step import Padded
from adapt.lazy import runs
from adapt.recipes.engine.passes import Passes

_STEMS = {"features": "feats", "transforms": "trans", "ivectors": "ivectors"}
_RUN_FRAMES = 60_000  # in memory at once; a speaker with more is enrolled on these first ones
_ALONE_AT_ONCE = 32


@dataclass
class CorpusExtractor:
    frontend: Frontend
    what: str = "features"
    format: str = "ark"
    per: str = "speaker"
    failures: dict[str, str] = field(default_factory=dict, init=False)
    rates: set[int] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        require_choice("what", self.what, _STEMS)
        require_choice("format", self.format, WRITERS)
        require_choice("per", self.per, ("speaker", "utterance"))
        steps = self.frontend.chain
        self.sources = [name for name, step in steps.items() if step.estimates == self.what]
        places = [list(steps).index(name) for name in self.sources]
        if self.what != "features" and (not places or places[-1] - places[0] >= len(places)):
            raise AdaptError(
                f"what={self.what} needs a step that estimates them, or several in a row; this "
                f"frontend has {listing(steps)}"
            )

    def write(self, utterances: Sequence[Utterance], out: Path, passes: Passes) -> Path:
        """Returns the path of what was written, without its suffix."""
        if passes.process_count > 1:
            raise AdaptError("one process writes an archive: set trainer.devices=1")
        groups = [[utterances[i] for i in indices] for indices in by_speaker(utterances).values()]
        pooled = [group for group in groups if self.per == "speaker" and len(group) > 1]
        alone = [u for group in groups if self.per != "speaker" or len(group) == 1 for u in group]
        jobs = [(speech, True) for speech in pooled]
        jobs += [(speech, False) for speech in runs(alone, [1] * len(alone), _ALONE_AT_ONCE)]
        with WRITERS[self.format](stem := out / _STEMS[self.what]) as write:
            passes.map(self.what, lambda job: self._write(write, *job), jobs, self.frontend)
            warn_of_failures("Left out", self.failures)
            if len(self.failures) == len(utterances):
                raise AdaptError("none of the audio can be used")
        warn_of_resampling(self.rates, self.frontend.sample_rate)
        return stem

    def _write(self, write: Write, utterances: Sequence[Utterance], pooled: bool) -> None:
        given, (loaded, measured) = None, tee(self._spectra(utterances))
        for run in runs(loaded, (len(spectra) for _, spectra in measured), _RUN_FRAMES):
            members, spectra = zip(*run, strict=True)
            rows = torch.arange(len(members)) * (not pooled)
            parts, order = Padded.in_parts(spectra, rows)
            parts, estimates = self.frontend.run(parts, int(rows[-1]) + 1, given)
            given = estimates if pooled else None
            if not self.sources:
                for utterance, features in zip(members, Padded.apart(parts, order), strict=True):
                    write(utterance.id, features)
                continue
            found = estimates[self.sources[0]]
            if self.what == "transforms":
                steps: Any = self.frontend.chain
                found = reduce(
                    _one_then_other,
                    (steps[n].transforms(estimates[n]).float() for n in self.sources),
                )
            for utterance, estimate in zip(members, found, strict=False):
                write(utterance.speaker if self.per == "speaker" else utterance.id, estimate)
            if pooled:
                return

    def _spectra(self, utterances: Sequence[Utterance]) -> Iterator[tuple[Utterance, Tensor]]:
        fbank = self.frontend.fbank
        for utterance in utterances:
            heard = hear(utterance, fbank.sample_rate, Noise(), fbank.window)
            self.rates.add(heard.recorded_rate)
            if len(spectra := fbank.spectra(heard.speech[None])[0][0]):
                yield utterance, spectra
            else:
                self.failures[utterance.id] = heard.failure or "its audio is shorter than one frame"


def _one_then_other(one: Tensor, other: Tensor) -> Tensor:
    """Two transforms [A b], (S, D, D + 1), as one."""
    return other[..., :-1] @ one + torch.nn.functional.pad(other[..., -1:], (one.shape[1], 0))
