"""Training and evaluation, from a composed config to a table in the terminal."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from omegaconf import DictConfig
from rich.console import Console

from adapt.cli.advice import TRAIN_IT, training_command
from adapt.cli.config_folder import CONFIGS
from adapt.cli.models import ModelKind, model_kind
from adapt.cli.objects import as_path, build, plain
from adapt.cli.run_records import record, recorded_configs
from adapt.cli.sweeps import cell_folder, in_sweep
from adapt.cli.trackers import tracking
from adapt.cli.workspace import build_workspace
from adapt.compat.former_configs import former_configs
from adapt.data.enrollment import Protocol
from adapt.errors import AdaptError, require_kind
from adapt.formats.checkpoint import stage_id
from adapt.recipes.engine import processes, slurm
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.termination import handling, terminate
from adapt.recipes.engine.tracking import Tracker
from adapt.recipes.recognition import evaluation
from adapt.recipes.recognition.outcome import Outcome
from adapt.recipes.recognition.recipe import MissingStageError
from adapt.scoring.normalisers import normaliser_named
from adapt.scoring.table import describe_difference, results_table
from adapt.version import software

log = logging.getLogger(__name__)


class Job:
    """The objects of a config, built before any long work so that bad settings fail early."""

    def __init__(
        self, config: DictConfig, kind: ModelKind | None = None, passes: Passes | None = None
    ) -> None:
        self.software = software()
        self.config, workspace = config, build_workspace(config)
        self.workspace = replace(workspace, passes=passes or workspace.passes)
        self.recipe = (kind or model_kind(config)).recipe(config, self.workspace)
        self._protocol, self.normaliser = build(config.enroll, "name"), config.get("normaliser")
        if self.normaliser is not None:
            normaliser_named(self.normaliser)

    @cached_property
    def protocol(self) -> Protocol:
        return self._protocol.within(self.workspace.corpus.test_folder)

    def inputs_id(self) -> str:
        of_recipe, lists = self.recipe.inputs_id(), self.protocol.describe()
        return stage_id("inputs", of_recipe, *lists) if lists else of_recipe

    @contextmanager
    def running(self) -> Iterator[None]:
        """With its processes started, and ready to be stopped or requeued."""
        with handling(signal.SIGTERM, terminate), slurm.requeueing(), self.workspace.passes:
            slurm.warn_of_idle_tasks()
            yield

    def train(self, *, test: bool) -> float | None:
        """What the run lacks. With `test`, returns the word error rate."""
        if test:
            self.protocol.scored(self.workspace.corpus.test)
            self.recipe.check_evaluation()
        with self.running(), tracking(self.config, self.workspace.run) as tracker:
            self.recipe.load(train=True)
            if not processes.rank():
                record(self.config)
            if prior := self.recipe.write_prior(as_path(self.config.out)):
                log.info("Wrote the prior for adapt enroll to %s", prior)
            return self.evaluate(tracker) if test else None

    def evaluate(self, tracker: Tracker | None = None) -> float | None:
        """Returns the word error rate."""
        settings, out = plain(self.config), as_path(self.config.out)
        if not in_sweep():
            outcome = self._outcome()
        else:
            cell, inputs = cell_folder(settings), self.inputs_id()
            if finished := processes.of_first(Outcome.read(cell, inputs)):
                outcome = finished
                log.info("Already finished: %s", cell)
            else:
                outcome = self._outcome()
                outcome.results["inputs"] = inputs
                if not processes.rank():
                    outcome.write(cell, settings)
        if not processes.rank():
            record(self.config)
            outcome.write(out, settings)
            log.info("Wrote hyp.txt, results.json and transcripts.json to %s", out)
            self._show(outcome)
        if tracker:
            tracker.add_results(outcome.results)
        return outcome.results["wer"]

    def _outcome(self) -> Outcome:
        outcome = evaluation.evaluate(
            self.workspace, self.recipe.recogniser(), self.protocol, self.normaliser
        )
        outcome.results["software"] = self.software
        return outcome

    def _show(self, outcome: Outcome) -> None:
        config, corpus, results = self.config, self.workspace.corpus, outcome.results
        rows = {f"{config.model.name}, unadapted": results["unadapted"]}
        if results["enrollments"]:
            how = f"{config.enroll.name}{', supervised' if self.protocol.supervised else ''}"
            rows[f"{config.model.name} + {config.adapt.name} ({how})"] = results
        kind = " (synthetic speech)" if corpus.synthetic else ""
        Console().print(results_table(f"{config.data.name}: {corpus.test_name}{kind}", rows))
        if results["enrollments"] and results["wer_interval"]:
            print(describe_difference(results["against_unadapted"]))
        if (cut := results.get("without_loops")) and cut["wer"] is not None:
            rates = dict.fromkeys(f"{scores['wer']:.2f}" for scores in (cut["unadapted"], cut))
            print(f"With repetition loops cut, WER is {' unadapted and '.join(rates)}")


def train(config: DictConfig) -> float | None:
    require_kind(bool, test=config.test)
    return Job(config).train(test=config.test)


def evaluate(config: DictConfig) -> float | None:
    with stored_job(config) as job:
        job = (in_sweep() and _as_formerly_finished(job)) or job
        with tracking(job.config, job.workspace.run) as tracker:
            return job.evaluate(tracker)


@contextmanager
def stored_job(config: DictConfig) -> Iterator[Job]:
    """With its recipe loaded from the run, and nothing trained."""
    job = Job(config)
    with job.running():
        try:
            job.recipe.load(train=False)
        except MissingStageError as error:
            if (former := _as_formerly_trained(job)) is None:
                raise AdaptError(f"{error}. {TRAIN_IT}\n  {_training_command()}") from None
            _warn_of_former_defaults("trained")
            job = former
        yield job


def _under_former_defaults(job: Job) -> Iterator[DictConfig]:
    yield from processes.of_first(list(recorded_configs(job.config)))
    yield from former_configs(CONFIGS)


def _as_formerly_trained(job: Job) -> Job | None:
    for config in _under_former_defaults(job):
        with suppress(AdaptError, InstantiationException):
            (former := Job(config, passes=job.workspace.passes)).recipe.load(train=False)
            return former
    return None


def _as_formerly_finished(job: Job) -> Job | None:
    """The same job of a sweep, if only an earlier release with other defaults has finished it."""
    cell = cell_folder(plain(job.config))
    if processes.of_first(cell.exists() or not any(cell.parent.glob(f"{cell.name[:-16]}*"))):
        return None
    for config in _under_former_defaults(job):
        with suppress(AdaptError, InstantiationException):
            if processes.of_first((cell := cell_folder(plain(config))).exists()):
                (former := Job(config, passes=job.workspace.passes)).recipe.load(train=False)
                if processes.of_first(Outcome.read(cell, former.inputs_id())):
                    _warn_of_former_defaults("evaluated")
                    return former
    return None


def _warn_of_former_defaults(done: str) -> None:
    log.warning(
        "This run was %s with the defaults of an earlier release, so those are used. For "
        "today's:\n  %s",
        done,
        _training_command(tests=done == "evaluated"),
    )


def _training_command(*, tests: bool = False) -> str:
    """This command line, as one that trains."""
    overrides = [item for item in HydraConfig.get().overrides.task if not item.startswith("out=")]
    return training_command(["-m", *overrides] if tests else [*overrides, "test=false"])
