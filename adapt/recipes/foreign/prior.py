"""The file in which `adapt enroll` gets what a corpus of many speakers taught about a model."""

import json
from pathlib import Path
from typing import NoReturn

from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.checkpoint import PRIOR_FILE, Checkpoint, load_checkpoint
from adapt.formats.foreign_model import ForeignModel
from adapt.hmm import AcousticModel
from adapt.lazy import Joined
from adapt.methods import TrainingSpeech
from adapt.recipes.foreign.experiment import ImportedExperiment
from adapt.recipes.learning.method_stage import Method

_VOICE, _METHOD = "voice.", "method."


def prior_of(experiment: ImportedExperiment, method: Method | None) -> Checkpoint:
    parts = {_VOICE: experiment.voice(), _METHOD: method.adapter.state_dict() if method else {}}
    tensors = {prefix + name: x for prefix, tensors in parts.items() for name, x in tensors.items()}
    details = {
        "source": experiment.source.digest,
        "method": method and method.name,
        "settings": method and method.trained_settings,
    }
    return Checkpoint(tensors, details)


class Prior:
    def __init__(self, path: Path | None, source: ForeignModel) -> None:
        self.path = path / PRIOR_FILE if path and path.is_dir() else path
        self.stored = load_checkpoint(self.path) if self.path else Checkpoint({})
        if self.path and self.stored.details.get("source") != source.digest:
            raise AdaptError(f"{self.path} is not a prior for the model in {source.folder}")

    @property
    def voice(self) -> dict[str, Tensor]:
        return self._part(_VOICE)

    def teach(self, method: Method, model: AcousticModel) -> None:
        """A method that needs no training speakers may go with any prior, or none."""
        details = self.stored.details
        if details.get("settings") == json.loads(json.dumps(method.trained_settings)):
            method.adapter.load_state_dict(self._part(_METHOD))
            return

        def no_speech(*_: object) -> NoReturn:
            if self.path is None:
                raise AdaptError(
                    f"{method.name} needs prior=FILE, which `adapt train` writes when it is given "
                    "this model and a corpus. map and mllr need none."
                )
            same = ", but with other settings" if details["method"] == method.name else ""
            raise AdaptError(
                f"{self.path} was trained for adapt={details['method'] or 'none'}{same}"
            )

        method.adapter.fit(
            model, TrainingSpeech(Joined(no_speech), no_speech, utterances=no_speech)
        )

    def _part(self, prefix: str) -> dict[str, Tensor]:
        tensors = self.stored.tensors.items()
        return {name.removeprefix(prefix): x for name, x in tensors if name.startswith(prefix)}
