"""Training and evaluation, from a composed config to a table in the terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from omegaconf import DictConfig
from rich.console import Console

from adapt.cli.advice import TRAIN_IT, training_command
from adapt.cli.building import build_experiment, build_method
from adapt.cli.config_folder import CONFIGS
from adapt.cli.objects import as_path, build, plain, require_kind
from adapt.cli.sweeps import cell_folder, in_sweep
from adapt.compat.former_configs import former_configs
from adapt.errors import AdaptError
from adapt.formats.checkpoint import save_checkpoint
from adapt.recipes.engine import processes
from adapt.recipes.engine.passes import Passes
from adapt.recipes.foreign.experiment import ImportedExperiment
from adapt.recipes.foreign.prior import PRIOR_FILE, prior_of
from adapt.recipes.gmm.experiment import Experiment, MissingStageError
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.method_stage import Method
from adapt.recipes.recognition import evaluation
from adapt.recipes.recognition.evaluation import Outcome
from adapt.scoring.table import describe_difference, results_table

log = logging.getLogger(__name__)


def train(config: DictConfig) -> float | None:
    require_kind(bool, test=config.test)
    experiment = build_experiment(config)
    test = Evaluation(config, experiment)
    if config.test:  # A mistake in these should not wait for the end of training.
        _ = experiment.corpus.test, experiment.own_graph() or experiment.corpus.language_model
    with experiment.passes:
        system = experiment.train()
        if test.method:
            test.method.load(experiment, system, train=True)
        if isinstance(experiment, ImportedExperiment):
            _write_prior(experiment, test.method, as_path(config.out))
        return test.run(system) if config.test else None


def _write_prior(experiment: ImportedExperiment, method: Method | None, out: Path) -> None:
    prior = prior_of(experiment, method)
    if prior.tensors and not processes.rank():
        save_checkpoint(out / PRIOR_FILE, prior)
        log.info("Wrote the prior for adapt-enroll to %s", out / PRIOR_FILE)


def evaluate(config: DictConfig) -> float | None:
    with stored_evaluation(config) as (test, system):
        return test.run(system)


@contextmanager
def stored_evaluation(config: DictConfig) -> "Iterator[tuple[Evaluation, System]]":
    test = Evaluation(config, build_experiment(config))
    with test.experiment.passes:
        yield _stored(test)


def _stored(test: "Evaluation") -> "tuple[Evaluation, System]":
    try:
        return test, test.stored_system()
    except MissingStageError as error:
        if (former := _as_formerly_trained(test.experiment.passes)) is None:
            raise AdaptError(f"{error}. {TRAIN_IT}\n  {_training_command()}") from None
        log.warning(
            "This run was trained with the defaults of an earlier release, so those are used. "
            "For today's:\n  %s",
            _training_command(),
        )
        return former


def _as_formerly_trained(passes: Passes) -> "tuple[Evaluation, System] | None":
    for config in former_configs(CONFIGS):
        with suppress(AdaptError, InstantiationException):
            test = Evaluation(config, replace(build_experiment(config), passes=passes))
            return test, test.stored_system()
    return None


class Evaluation:
    """The objects of an evaluation, built before any long work so that bad settings fail early."""

    def __init__(self, config: DictConfig, experiment: Experiment) -> None:
        self.config, self.experiment = config, experiment
        require_kind(float, word_penalty=config.decode.word_penalty)
        require_kind(float, lattice_beam=config.decode.get("lattice_beam") or 0)
        self.decoder = build(config.decode, "word_penalty", "lattice_beam")
        self.method = build_method(config)
        self.adapter = self.method.adapter if self.method else None
        self.protocol = build(config.enroll, "name")

    def stored_system(self) -> System:
        system = self.experiment.load_trained()
        if self.method:
            self.method.load(self.experiment, system, train=False)
        return system

    def run(self, system: System) -> float | None:
        """Returns the word error rate."""
        settings, out = plain(self.config), as_path(self.config.out)
        if not in_sweep():
            outcome = self._outcome(system)
        else:
            cell, inputs = cell_folder(settings), evaluation.inputs_id(self.experiment, self.method)
            if finished := processes.of_first(Outcome.read(cell, inputs)):
                outcome = finished
                log.info("Already finished: %s", cell)
            else:
                outcome = self._outcome(system)
                outcome.results["inputs"] = inputs
                if not processes.rank():
                    outcome.write(cell, settings)
        if not processes.rank():
            outcome.write(out, settings)
            log.info("Wrote hyp.txt and results.json to %s", out)
            self._show(outcome)
        return outcome.results["wer"]

    def _outcome(self, system: System) -> Outcome:
        decode = self.config.decode
        search = self.decoder, float(decode.word_penalty)
        method = self.adapter, self.protocol
        return evaluation.evaluate(
            self.experiment, system, *search, *method, decode.get("lattice_beam")
        )

    def _show(self, outcome: Outcome) -> None:
        config, corpus, adapter = self.config, self.experiment.corpus, self.adapter
        rows = {f"{config.model.name}, unadapted": outcome.results["unadapted"]}
        if adapter is not None:
            how = f"{config.enroll.name}{', supervised' if self.protocol.supervised else ''}"
            rows[f"{config.model.name} + {config.adapt.name} ({how})"] = outcome.results
        kind = " (synthetic speech)" if corpus.synthetic else ""
        Console().print(results_table(f"{config.data.name}: {corpus.test_name}{kind}", rows))
        if adapter is not None and outcome.results["wer_interval"]:
            print(describe_difference(outcome.results["against_unadapted"]))


def _training_command() -> str:
    """This command line, as one that trains."""
    overrides = [item for item in HydraConfig.get().overrides.task if not item.startswith("out=")]
    return training_command([*overrides, "test=false"])
