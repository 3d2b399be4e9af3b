"""Another toolkit's model as a recogniser, which saves itself in that toolkit's files."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import nn

from adapt.data.batching import SpeechBatch
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.model_folders import write_model
from adapt.hmm.phones import NON_SPEECH
from adapt.methods import SpeakerState
from adapt.recipes.gmm.recogniser import GmmRecogniser
from adapt.recipes.gmm.system import System
from adapt.recipes.recognition.recogniser import Enrolled
from adapt.search.decoding_graph import DecodingGraph, build_decoding_graph
from adapt.search.lexicon import Lexicon, Pronunciation
from adapt.search.ngram import estimate_unigram


@dataclass(kw_only=True)
class ForeignRecogniser(GmmRecogniser):
    """Its `system` may be the mean voice of a prior. Gains are stated against the `source`."""

    source: ForeignModel
    method_name: str

    def modules(self) -> Sequence[nn.Module]:
        return [*super().modules(), self.source.model]

    def save(self, out: Path, enrolled: Enrolled[SpeechBatch, SpeakerState]) -> dict[str, Any]:
        found = self.speaker_model(enrolled, self.source.model)
        speaker = enrolled.batch.utterances[0].speaker
        report = {"method": self.method_name, "speaker": speaker, **found.report}
        files = self.source.adapted_files(
            copy.deepcopy(found.mixtures).cpu(), found.transform, speaker
        )
        write_model(out, files, report)
        return report


def phone_loop(system: System) -> DecodingGraph:
    """Any sequence of phones: it finds labels with no lexicon and no language model."""
    phones = system.hmm.phones.names[len(NON_SPEECH) :]
    lexicon = Lexicon.of((phone, Pronunciation((phone,))) for phone in phones)
    return build_decoding_graph(system.hmm, lexicon, estimate_unigram([phones], phones))
