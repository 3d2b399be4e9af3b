"""The commands that take a Kaldi or Sphinx model and a user's recordings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir

from omegaconf import DictConfig

from adapt.cli.building import build_method, build_passes
from adapt.cli.objects import as_path, build, optional_path, read_named_speech
from adapt.data.spelling import Spelling
from adapt.data.utterance import Utterance, as_id
from adapt.errors import AdaptError, listing
from adapt.formats.arpa import read_arpa
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.model_folders import check_destination, open_model, write_model
from adapt.formats.sphinx.model import SphinxModel
from adapt.recipes.engine import processes
from adapt.recipes.foreign.aligning import write_alignments
from adapt.recipes.foreign.enrolling import check_writable, enroll_speaker, phone_loop
from adapt.recipes.foreign.experiment import foreign_extraction, foreign_system
from adapt.recipes.foreign.prior import Prior
from adapt.recipes.foreign.speech import features_for, lexicon_for, spelt
from adapt.recipes.gmm.recogniser import Recogniser
from adapt.recipes.gmm.system import System
from adapt.search.decoding_graph import DecodingGraph, build_decoding_graph
from adapt.search.lexicon import Lexicon

log = logging.getLogger(__name__)


def enroll(config: DictConfig) -> None:
    source, out = _source(config), as_path(config.out)
    check_destination(out, source.folder)
    prior = Prior(optional_path(config.prior), source)
    if (method := build_method(config, split=isinstance(source, SphinxModel))) is None:
        if not prior.voice:
            raise AdaptError("adapt=none writes the mean voice of a prior, and there is none")
        mixtures = foreign_system(source, Lexicon({}), prior.voice).model.mixtures
        write_model(out, source.adapted_files(mixtures, None, ""), {"method": "none"})
        log.info("Wrote the prior's mean voice to %s", out)
        return
    check_writable(method.adapter)
    speaker, utterances = _one_speaker(read_named_speech(config), as_path(config.speech))
    if not config.enroll.supervised:
        utterances = [replace(utterance, words=None) for utterance in utterances]
    needs_words = config.lm or any(utterance.words for utterance in utterances)
    lexicon = lexicon_for(source, optional_path(config.lexicon)) if needs_words else Lexicon({})
    utterances, system = spelt(utterances, lexicon), foreign_system(source, lexicon, prior.voice)
    prior.teach(method, system.model)
    graph = _graph(source, system, config) if any(u.words is None for u in utterances) else None
    recogniser = Recogniser(system, graph, build(config.decode), foreign_extraction(source))
    protocol = build(config.enroll, "name")
    with build_passes(config, Path(gettempdir())) as passes:
        if passes.process_count > 1:
            raise AdaptError("one process enrols a speaker: set trainer.devices=1")
        (found,) = passes.map(
            "enrolment",
            lambda batch: enroll_speaker(recogniser, source.model, batch, method.adapter, protocol),
            features_for(source, utterances, passes).batches,
            *(system, source.model, method.adapter),
        )
    report = {
        "method": method.name,
        "speaker": speaker,
        "frames": found.frames,
        "log_likelihood": found.after,
        "gain": found.after - found.before,
        "fallback": found.fallback,
    }
    write_model(out, source.adapted_files(found.mixtures.cpu(), found.transform, speaker), report)
    if found.fallback:
        log.warning("Fallback: %s", found.fallback)
    log.info("Wrote the model to %s", out)
    print(
        f"Log-likelihood of {found.frames} frames of speech: {found.before:.2f} to "
        f"{found.after:.2f} a frame, a gain of {report['gain']:.2f}"
    )


def align(config: DictConfig) -> None:
    source, out = _source(config), as_path(config.out)
    system = foreign_system(source, lexicon_for(source, optional_path(config.lexicon)))
    utterances = spelt(read_named_speech(config), system.lexicon)
    with build_passes(config, out) as passes:
        done = write_alignments(source, system, utterances, out, passes)
    if not processes.rank():
        log.info("Wrote the alignments of %d utterances to %s", done, out)


def _source(config: DictConfig) -> ForeignModel:
    graph, mfcc = optional_path(config.get("graph")), optional_path(config.mfcc)
    return open_model(as_path(config.source), graph, mfcc)


def _one_speaker(utterances: Sequence[Utterance], path: Path) -> tuple[str, list[Utterance]]:
    names = sorted({utterance.speaker for utterance in utterances})
    if 1 < len(names) < len(utterances):
        log.warning("These speakers are taken for one: %s", listing(names))
    name = names[0] if len(names) == 1 else as_id(path.resolve().stem)
    return name, [replace(utterance, speaker=name) for utterance in utterances]


def _graph(source: ForeignModel, system: System, config: DictConfig) -> DecodingGraph:
    if config.lm:
        language_model = Spelling(system.lexicon).language_model(read_arpa(as_path(config.lm)))
        return build_decoding_graph(system.hmm, system.lexicon, language_model)
    if found := source.own_graph():
        return found[1]
    log.info("Recordings without a transcript are recognised as phones; lm=FILE would find words")
    return phone_loop(system)
