"""The commands that make a frontend, and the one that runs it over a corpus."""

import logging
from pathlib import Path

from omegaconf import DictConfig

from adapt.cli.building import build_passes
from adapt.cli.jobs import stored_evaluation
from adapt.cli.objects import plain, require_kind
from adapt.data.sources import read_speech
from adapt.data.utterance import Utterance
from adapt.frontend import Frontend
from adapt.recipes.archiving import Archiver
from adapt.recipes.export import export_frontend

log = logging.getLogger(__name__)


def fit(config: DictConfig) -> None:
    out, utterances = _path(config.out), _speech(config)
    frontend = Frontend.fit(
        [utterance.load for utterance in utterances],
        plain(config)["steps"],
        speakers=[utterance.speaker for utterance in utterances],
        sample_rate=config.sample_rate,
        settings=plain(config.settings),
    )
    _save(frontend, out)


def export(config: DictConfig) -> None:
    out, (test, system) = _path(config.out), stored_evaluation(config)
    _save(
        export_frontend(test.experiment, system, test.method.adapter if test.method else None), out
    )


def extract(config: DictConfig) -> None:
    frontend = Frontend.load(_path(config.frontend))
    archiver, utterances = (
        Archiver(frontend, config.what, config.format, config.per),
        _speech(config),
    )
    stem = archiver.write(utterances, _path(config.out), build_passes(config))
    where = f"{stem}.ark and {stem.name}.scp" if config.format == "ark" else stem
    log.info(
        "Wrote the %s of %d utterances to %s",
        config.what,
        len(utterances) - len(archiver.failures),
        where,
    )


def _speech(config: DictConfig) -> list[Utterance]:
    require_kind(bool, allow_commands=config.allow_commands)
    return read_speech(_path(config.speech), allow_commands=config.allow_commands)


def _path(value: object) -> Path:
    return Path(str(value)).expanduser()


def _save(frontend: Frontend, out: Path) -> None:
    frontend.save(out)
    log.info("Wrote a frontend with %d features a frame to %s", frontend.dimension, out)
