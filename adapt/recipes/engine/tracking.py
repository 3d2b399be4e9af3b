"""A job is one run of a Lightning logger, with its settings, its curves and its error rates."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, Self

from lightning.pytorch.loggers import Logger, TensorBoardLogger, WandbLogger

from adapt.recipes.engine.curves import Point

log = logging.getLogger(__name__)
_SCORES = "wer", "ler", "errors", "words"


class Tracker:
    """Use it in `with`. A logger that fails on the way is given up, and the job goes on."""

    def __init__(self, logger: Logger, settings: dict[str, Any]) -> None:
        self.logger, self.settings, self.works = logger, settings, True
        logger.log_hyperparams(settings)
        logger.save()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._try(lambda: self.logger.finalize("failed" if error else "success"))
        if isinstance(logger := self.logger, WandbLogger):  # The next job would join this run.
            self.works = True
            self._try(lambda: logger.experiment.finish(exit_code=int(bool(error))))

    def add_point(self, point: Point) -> None:
        curve = point.curve.replace(" ", "_")
        values = {f"{curve}/{name}": value for name, value in point.values.items()}
        self._try(lambda: self.logger.log_metrics(values, point.step))

    def add_results(self, results: Mapping[str, Any]) -> None:
        """From the content of a results.json."""
        if not (scores := final_scores(results)):
            return
        if isinstance(logger := self.logger, TensorBoardLogger):
            # Its table of settings shows only the scores that come with them.
            self._try(lambda: logger.log_hyperparams(self.settings, scores, step=0))
        else:
            self._try(lambda: logger.log_metrics(scores, 0))

    def _try(self, call: Callable[[], object]) -> None:
        try:
            if self.works:
                call()
        except Exception as error:  # Each logger has errors of its own.
            self.works = False
            log.warning("The logger failed, so it gets no more of this job: %s", error)


def final_scores(results: Mapping[str, Any]) -> dict[str, float]:
    """Without those that are undefined, such as the interval of a single speaker."""
    if results["wer"] is None:
        return {}
    scores = {name: results.get(name) for name in _SCORES}
    scores |= {f"unadapted/{name}": results["unadapted"].get(name) for name in _SCORES}
    scores |= zip(("wer_low", "wer_high"), results.get("wer_interval") or (), strict=False)
    change = results.get("against_unadapted") or {}
    scores |= {"change": change.get("difference"), "p": change.get("p")}
    scores |= zip(("change_low", "change_high"), change.get("interval") or (), strict=False)
    return {name: value for name, value in scores.items() if value is not None}
