"""Another toolkit's model and a method for it, from the stages of a run to a recogniser."""

from dataclasses import dataclass
from pathlib import Path

from adapt.errors import AdaptError
from adapt.formats.checkpoint import PRIOR_FILE, save_checkpoint
from adapt.frontend import Frontend
from adapt.recipes.engine import processes
from adapt.recipes.foreign.experiment import ImportedExperiment
from adapt.recipes.foreign.prior import prior_of
from adapt.recipes.foreign.recogniser import ForeignRecogniser
from adapt.recipes.learning.recipe import GmmRecipe


@dataclass
class ForeignRecipe(GmmRecipe):
    experiment: ImportedExperiment

    def recogniser(self) -> ForeignRecogniser:
        name, source = self.method.name if self.method else "none", self.experiment.source
        return ForeignRecogniser(**self._recogniser_parts(), source=source, method_name=name)

    def frontend(self) -> Frontend:
        if self.experiment.source.split:
            raise AdaptError(
                "a Sphinx model has no frontend; `adapt enroll` adapts the model itself"
            )
        return super().frontend()

    def write_prior(self, out: Path) -> Path | None:
        if not (prior := prior_of(self.experiment, self.method)).tensors:
            return None
        if not processes.rank():
            save_checkpoint(out / PRIOR_FILE, prior)
        return out / PRIOR_FILE
