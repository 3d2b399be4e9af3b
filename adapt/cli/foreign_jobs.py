"""A Kaldi or Sphinx model with a user's recordings: as a source to enrol, and for alignment."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from omegaconf import DictConfig

from adapt.cli.gmm_models import build_untrained_method
from adapt.cli.objects import as_path, build, optional_path, read_named_speech, speech_root
from adapt.cli.transcript_files import suffixes_of, transcripts_for
from adapt.cli.workspace import build_passes
from adapt.data.spelling import Spelling
from adapt.data.utterance import Utterance, one_speakers_name, warn_of_several_speakers
from adapt.errors import AdaptError, require_kind
from adapt.formats.adapted_folders import check_destination
from adapt.formats.arpa import read_arpa
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.model_folders import OPTIONAL_FILES, open_model, write_model
from adapt.formats.networks.folders import REPORT
from adapt.formats.transcripts import WRITERS
from adapt.formats.whole_folders import replacing
from adapt.recipes.engine import processes
from adapt.recipes.foreign.aligning import write_alignments
from adapt.recipes.foreign.experiment import foreign_extraction, foreign_system
from adapt.recipes.foreign.prior import Prior
from adapt.recipes.foreign.recogniser import ForeignRecogniser, phone_loop
from adapt.recipes.foreign.speech import lexicon_for, spelt
from adapt.recipes.gmm.recogniser import Search
from adapt.recipes.gmm.speaker_model import check_writable
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.method_stage import Method
from adapt.recipes.recognition.enrolment import enroll_speaker
from adapt.recipes.recognition.transcription import transcribe_recordings
from adapt.search.decoding_graph import DecodingGraph, build_decoding_graph
from adapt.search.lexicon import Lexicon

log = logging.getLogger(__name__)
_FOR_NETWORKS = "frontend", "profile", "quantize", "sample_rate", "teacher", "words", "writing"


def enroll(config: DictConfig) -> None:
    source, out = ForeignSource(config), as_path(config.out)
    require_kind(bool, verify=config.verify)
    check_destination(out, source.folder)
    if not source.choose_method():
        with replacing(out, OPTIONAL_FILES) as ready:
            source.write_mean_voice(ready)
        log.info("Wrote the prior's mean voice to %s", out)
        return
    utterances = _of_one_speaker(read_named_speech(config), speech_root(config))
    if not config.enroll.supervised:
        utterances = [replace(utterance, words=None) for utterance in utterances]
    (recogniser, utterances), protocol = source.enroller(utterances), build(config.enroll, "name")
    replaces = (out / REPORT).exists()
    with (
        replacing(out, OPTIONAL_FILES) as ready,
        build_passes(config, Path(gettempdir())) as passes,
    ):
        report = enroll_speaker(
            recogniser, utterances, protocol, ready, passes, verify=config.verify
        )
    if report["fallback"]:
        log.warning("Fallback: %s", report["fallback"])
    log.info("Wrote the model to %s%s", out, ", in place of the earlier one" * replaces)
    print(source.summary(report))


def transcribe(config: DictConfig) -> None:
    """A speaker's recordings are normalised together, so none is skipped as finished."""
    suffixes, source = suffixes_of(config), ForeignSource(config)
    files = transcripts_for(config, suffixes, None)
    if waiting := files.unfinished(read_named_speech(config, transcripts=False)):
        with build_passes(config, Path(gettempdir())) as passes:
            timed = suffixes != ["txt"]
            found = transcribe_recordings(source.transcriber(), waiting, passes, timed=timed)
    if processes.rank():
        return
    for utterance in waiting:
        if isinstance(spans := found[utterance.id], AdaptError):
            files.leave_out(utterance, str(spans))
        else:
            files.write(
                utterance, {suffix: WRITERS[suffix](spans) for suffix in suffixes}.__getitem__
            )
    files.conclude()


class ForeignSource:
    """The model in a config's `source`, which is never changed."""

    method: Method | None

    def __init__(self, config: DictConfig) -> None:
        for key in (key for key in _FOR_NETWORKS if config.get(key) is not None):
            raise AdaptError(f"`{key}` goes with Whisper or a CTC model, not a GMM-HMM")
        self.config, self.model = config, _open_source(config)
        self.prior = Prior(optional_path(config.prior), self.model)
        self.folder, self.method = self.model.folder, None

    def choose_method(self) -> bool:
        if self.config.get("format", "model") != "model":
            raise AdaptError("a GMM-HMM is written in its own toolkit's files: leave `format` out")
        if method := build_untrained_method(self.config, split=self.model.split):
            check_writable(method.adapter)
        self.method = method
        return method is not None

    def write_mean_voice(self, out: Path) -> None:
        if not self.prior.voice:
            raise AdaptError("adapt=none writes the mean voice of a prior, and there is none")
        mixtures = foreign_system(self.model, Lexicon({}), self.prior.voice).model.mixtures
        write_model(out, self.model.adapted_files(mixtures, None, ""), {"method": "none"})

    def enroller(
        self, utterances: Sequence[Utterance]
    ) -> tuple[ForeignRecogniser, list[Utterance]]:
        needs_words = self.config.lm or any(utterance.words for utterance in utterances)
        recogniser = self._recogniser(self._spelling if needs_words else Spelling(Lexicon({})))
        utterances, system = spelt(utterances, recogniser.spelling), recogniser.system
        assert self.method is not None
        self.prior.teach(self.method, system.model)
        if any(utterance.words is None for utterance in utterances):
            if (graph := self._word_graph(system)) is None:
                log.info(
                    "Recordings without a transcript are recognised as phones; lm=FILE would find "
                    "words"
                )
            recogniser.graph = graph or phone_loop(system)
        return recogniser, utterances

    def transcriber(self) -> ForeignRecogniser:
        recogniser = self._recogniser(self._spelling)
        if (graph := self._word_graph(recogniser.system)) is None:
            raise AdaptError(f"no graph lies with {self.folder}: name an ARPA file with lm=FILE")
        recogniser.graph = graph
        return recogniser

    def summary(self, report: Mapping[str, Any]) -> str:
        after, gain = report["log_likelihood"], report["gain"]
        return (
            f"Log-likelihood of {report['frames']} frames of speech: {after - gain:.2f} to "
            f"{after:.2f} a frame, a gain of {gain:.2f}"
        )

    @cached_property
    def _spelling(self) -> Spelling:
        return Spelling(lexicon_for(self.model, optional_path(self.config.lexicon)))

    def _recogniser(self, spelling: Spelling) -> ForeignRecogniser:
        return ForeignRecogniser(
            foreign_system(self.model, spelling.lexicon, self.prior.voice),
            foreign_extraction(self.model),
            self.method.adapter if self.method else None,
            Search(build(self.config.decode)),
            spelling,
            source=self.model,
            method_name=self.method.name if self.method else "none",
        )

    def _word_graph(self, system: System) -> DecodingGraph | None:
        if self.config.lm:
            arpa = read_arpa(as_path(self.config.lm))
            return build_decoding_graph(
                system.hmm, system.lexicon, self._spelling.language_model(arpa)
            )
        found = self.model.own_graph()
        return found[1] if found else None


def align(config: DictConfig) -> None:
    source, out = _open_source(config), as_path(config.out)
    require_kind(bool, textgrids=config.textgrids, verify=config.verify)
    system = foreign_system(source, lexicon_for(source, optional_path(config.lexicon)))
    spelling = Spelling(system.lexicon)
    utterances = spelt(read_named_speech(config), spelling)
    with build_passes(config, out) as passes:
        options = {"textgrids": config.textgrids, "verify": config.verify}
        done = write_alignments(source, system, utterances, out, passes, **options)
    if not processes.rank():
        log.info("Wrote the alignments of %d utterances to %s", done, out)


def _of_one_speaker(utterances: Sequence[Utterance], path: Path) -> list[Utterance]:
    warn_of_several_speakers(utterances)
    name = one_speakers_name(utterances, path)
    return [replace(utterance, speaker=name) for utterance in utterances]


def _open_source(config: DictConfig) -> ForeignModel:
    graph, mfcc = optional_path(config.get("graph")), optional_path(config.mfcc)
    return open_model(as_path(config.source), graph, mfcc)
