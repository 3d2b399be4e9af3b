"""The network that enrolment or evaluation starts from: a model, perhaps with a prior's weights."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint, load_checkpoint
from adapt.formats.files import digest_of
from adapt.formats.model_folders import REPORT
from adapt.formats.network_folders import NetworkFolder, read_json
from adapt.formats.peft_adapters import is_adapter, read_adapter
from adapt.neural.core.changes import Changes
from adapt.neural.core.network import Network
from adapt.neural.loading import kind_of, load_network
from adapt.neural.methods import Map
from adapt.neural.speakers.space import SpeakerSpace
from adapt.recipes.engine.run_folder import stage_id
from adapt.recipes.recognition.recipe import PRIOR_FILE

log = logging.getLogger(__name__)
SPACE, CURVATURE = "space ", "curvature "  # in a prior, before the names of their tensors


@dataclass
class Start:
    """`source` is a name on the hub, a model's folder, or a PEFT adapter's."""

    source: str
    prior: Path | None = None

    def __post_init__(self) -> None:
        place = Path(self.source).expanduser()
        self.adapter = read_adapter(place) if is_adapter(place) else None
        self.folder = NetworkFolder(self.adapter.base if self.adapter else self.source)
        self.place, self.kind = place if self.adapter else self.folder.path, kind_of(self.folder)
        # What adapt-enroll noted, if it wrote the source.
        self.report = read_json(self.place / REPORT) if (self.place / REPORT).is_file() else {}
        if self.prior is not None and self.prior.is_dir():
            self.prior /= PRIOR_FILE
        self.voice = load_checkpoint(self.prior) if self.prior else None
        if self.voice and self.voice.details.get("source") != self.weights_digest:
            theirs = self.voice.details.get("source_name", "a GMM-HMM")
            raise AdaptError(f"{self.prior} is not a prior for {self.source}, but for {theirs}")

    @property
    def is_adapted(self) -> bool:
        return bool(self.voice or self.report.get("changed"))

    @cached_property
    def weights_digest(self) -> str:
        return self.folder.digest + (self.adapter.digest if self.adapter else "")

    @cached_property
    def id(self) -> str:
        files = [*self.folder.descriptions, *filter(None, [self.prior])]
        return stage_id("network", self.weights_digest, digest_of(files))

    def load(self, language: str | None, *, copies: float) -> Network:
        """Without a `language`, that in which the source or the prior was adapted, if any."""
        noted = self.voice.details if self.voice else self.report
        if language is None and (language := noted.get("language")) and self.kind == "whisper":
            log.info("The language is taken to be %s, as when the model was adapted", language)
        network = load_network(self.folder, None if language == "auto" else language, copies=copies)
        if self.adapter:
            Changes(self.adapter.factors).make_permanent(network.model, self.source)
        if self.voice:
            Changes(replaced=self.weights).make_permanent(network.model, str(self.prior))
        return network

    @property
    def weights(self) -> dict[str, Tensor]:
        """Of the prior's mean voice."""
        tensors = self.voice.tensors if self.voice else {}
        return {
            name: value
            for name, value in tensors.items()
            if not name.startswith((SPACE, CURVATURE))
        }

    def space(self) -> SpeakerSpace | None:
        """The prior's, if it has one."""
        if not (self.voice and (details := self.voice.details.get("space"))):
            return None
        return SpeakerSpace.stored(details, self.voice.under(SPACE))

    def map(self) -> Map | None:
        """Likewise."""
        if not (self.voice and (details := self.voice.details.get("map"))):
            return None
        return Map.stored(details, self.voice.under(CURVATURE))

    def prior_of(self, weights: Mapping[str, Tensor], details: Mapping[str, Any]) -> Checkpoint:
        identity = {"source": self.weights_digest, "source_name": self.source}
        return Checkpoint(dict(weights), {**details, **identity})
