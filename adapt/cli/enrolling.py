"""The command that adapts a model to one speaker's recordings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir

from omegaconf import DictConfig

from adapt.cli.foreign_jobs import ForeignSource
from adapt.cli.objects import as_path, build, read_named_speech
from adapt.cli.workspace import build_passes
from adapt.data.utterance import Utterance, as_id
from adapt.errors import listing
from adapt.formats.model_folders import check_destination
from adapt.recipes.recognition.enrolment import enroll_speaker

log = logging.getLogger(__name__)


def enroll(config: DictConfig) -> None:
    source, out = ForeignSource(config), as_path(config.out)
    check_destination(out, source.folder)
    if not source.adapts:
        source.write_mean_voice(out)
        log.info("Wrote the prior's mean voice to %s", out)
        return
    utterances = _of_one_speaker(read_named_speech(config), as_path(config.speech))
    if not config.enroll.supervised:
        utterances = [replace(utterance, words=None) for utterance in utterances]
    (recogniser, utterances), protocol = source.recogniser(utterances), build(config.enroll, "name")
    with build_passes(config, Path(gettempdir())) as passes:
        report = enroll_speaker(recogniser, utterances, protocol, out, passes)
    if report["fallback"]:
        log.warning("Fallback: %s", report["fallback"])
    log.info("Wrote the model to %s", out)
    print(source.summary(report))


def _of_one_speaker(utterances: Sequence[Utterance], path: Path) -> list[Utterance]:
    names = sorted({utterance.speaker for utterance in utterances})
    if 1 < len(names) < len(utterances):
        log.warning("These speakers are taken for one: %s", listing(names))
    name = names[0] if len(names) == 1 else as_id(path.resolve().stem)
    return [replace(utterance, speaker=name) for utterance in utterances]
