"""The commands that take any model as their `source`, and a user's recordings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir

from omegaconf import DictConfig, ListConfig

from adapt.cli.objects import as_path, build, read_named_speech, require_kind
from adapt.cli.sources import Source
from adapt.cli.workspace import build_passes
from adapt.data.utterance import Utterance, as_id
from adapt.errors import AdaptError, listing, require_choice, require_network_libraries
from adapt.formats.files import file_name, write_atomically
from adapt.formats.model_folders import check_destination
from adapt.formats.network_folders import names_a_network
from adapt.formats.transcripts import WRITERS
from adapt.recipes.engine import processes
from adapt.recipes.recognition.enrolment import enroll_speaker
from adapt.recipes.recognition.transcription import transcribe_recordings

log = logging.getLogger(__name__)


def enroll(config: DictConfig) -> None:
    source, out = open_source(config), as_path(config.out)
    require_kind(bool, verify=config.verify)
    check_destination(out, source.folder)
    if not source.choose_method():
        source.write_mean_voice(out)
        log.info("Wrote the prior's mean voice to %s", out)
        return
    utterances = _of_one_speaker(read_named_speech(config, source.knows), as_path(config.speech))
    if not config.enroll.supervised:
        utterances = [replace(utterance, words=None) for utterance in utterances]
    (recogniser, utterances), protocol = source.enroller(utterances), build(config.enroll, "name")
    with build_passes(config, Path(gettempdir())) as passes:
        report = enroll_speaker(recogniser, utterances, protocol, out, passes, verify=config.verify)
    if report["fallback"]:
        log.warning("Fallback: %s", report["fallback"])
    log.info("Wrote the model to %s", out)
    print(source.summary(report))


def transcribe(config: DictConfig) -> None:
    named = config.format if isinstance(config.format, ListConfig) else [config.format]
    suffixes, out = ["txt" if name == "text" else str(name) for name in named], as_path(config.out)
    for suffix in suffixes or [""]:
        require_choice("format", suffix, WRITERS)
    source, utterances = open_source(config), read_named_speech(config, transcripts=False)
    _protect_transcripts(utterances, out, suffixes)
    with build_passes(config, Path(gettempdir())) as passes:
        timed = suffixes != ["txt"]
        found = transcribe_recordings(source.transcriber(), utterances, passes, timed=timed)
    if processes.rank():
        return
    for name, spans in found.items():
        for suffix in suffixes:
            write_atomically(out / f"{file_name(name)}.{suffix}", WRITERS[suffix](spans).encode())
    log.info("Wrote the words of %d recordings to %s", len(found), out)


def open_source(config: DictConfig) -> Source:
    if not names_a_network(str(config.source)):
        from adapt.cli.foreign_jobs import ForeignSource

        if config.get("frontend"):
            raise AdaptError("`frontend` goes before Whisper or a CTC model, not a GMM-HMM")
        return ForeignSource(config)
    require_network_libraries(f"{config.source}, as a pretrained network,")
    from adapt.cli.network_jobs import NetworkSource

    return NetworkSource(config)


def _protect_transcripts(utterances: Sequence[Utterance], out: Path, suffixes: list[str]) -> None:
    """A file beside a recording may be one that the user typed."""
    files = (own.recording.source for own in utterances if own.recording)
    if out.resolve() in {file.parent.resolve() for file in files if isinstance(file, Path)}:
        for path in (out / f"{file_name(u.id)}.{x}" for u in utterances for x in suffixes):
            if path.exists():
                raise AdaptError(f"{path} lies with the recordings, and is kept: name another out")


def _of_one_speaker(utterances: Sequence[Utterance], path: Path) -> list[Utterance]:
    names = sorted({utterance.speaker for utterance in utterances})
    # In a list that names no speakers, each utterance is its own.
    if len(names) > 1 and any(utterance.speaker != utterance.id for utterance in utterances):
        log.warning("These speakers are taken for one: %s", listing(names))
    name = names[0] if len(names) == 1 else as_id(path.resolve().stem)
    return [replace(utterance, speaker=name) for utterance in utterances]
