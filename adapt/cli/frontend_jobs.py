"""The commands that make a frontend, and the one that runs it over a corpus."""

import logging
from pathlib import Path

from omegaconf import DictConfig

from adapt.cli.jobs import stored_job
from adapt.cli.objects import as_path, plain, read_named_speech
from adapt.cli.workspace import build_passes
from adapt.frontend import Frontend
from adapt.recipes.frontends.extract import CorpusExtractor

log = logging.getLogger(__name__)


def fit(config: DictConfig) -> None:
    out, utterances = as_path(config.out), read_named_speech(config, transcripts=False)
    frontend = Frontend.fit(
        [utterance.load for utterance in utterances],
        plain(config)["steps"],
        speakers=[utterance.speaker for utterance in utterances],
        sample_rate=config.sample_rate,
        settings=plain(config.settings),
        kind=config.get("kind", "mfcc"),
    )
    _save(frontend, out)


def export(config: DictConfig) -> None:
    out = as_path(config.out)
    with stored_job(config) as job:
        _save(job.recipe.frontend(), out)


def extract(config: DictConfig) -> None:
    frontend = Frontend.load(as_path(config.frontend))
    extractor = CorpusExtractor(frontend, config.what, config.format, config.per)
    utterances = read_named_speech(config, transcripts=False)
    stem = extractor.write(utterances, out := as_path(config.out), build_passes(config, out))
    where = f"{stem}.ark and {stem.name}.scp" if config.format == "ark" else stem
    log.info(
        "Wrote the %s of %d utterances to %s",
        config.what,
        len(utterances) - len(extractor.failures),
        where,
    )


def _save(frontend: Frontend, out: Path) -> None:
    frontend.save(out)
    log.info("Wrote a frontend with %d features a frame to %s", frontend.dimension, out)
