"""The network that enrolment or evaluation starts from: a model, perhaps with a prior's weights."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.checkpoint import PRIOR_FILE, Checkpoint, load_checkpoint, stage_id
from adapt.formats.files import digest_of
from adapt.formats.networks.folders import REPORT, NetworkFolder, read_json
from adapt.formats.networks.peft_adapters import is_adapter, read_adapter
from adapt.neural.core.changes import Changes
from adapt.neural.core.memory import SLACK_BYTES, dtype_for, require_memory
from adapt.neural.core.network import Network
from adapt.neural.families import family_of
from adapt.neural.loading import in_eight_bits, load_model, network_around, stored_weights

if TYPE_CHECKING:
    from adapt.neural.speakers.space import SpeakerSpace

log = logging.getLogger(__name__)
SPACE, CURVATURE = "space ", "curvature "  # in a prior, before the names of their tensors
_WITH_THE_PRIOR = " with the prior "


def source_and_prior(description: str) -> tuple[str, str]:
    """Of a `NetworkSource.description`, as profiles store it. The prior may be empty."""
    source, _, prior = description.partition(_WITH_THE_PRIOR)
    return source, prior


@dataclass
class NetworkSource:
    """`name` is a name on the hub, a model's folder, or a PEFT adapter's."""

    name: str
    prior: Path | None = None

    def __post_init__(self) -> None:
        place = Path(self.name).expanduser()
        self.adapter = read_adapter(place) if is_adapter(place) else None
        self.folder = NetworkFolder(self.adapter.base if self.adapter else self.name)
        self.place = place if self.adapter else self.folder.path
        self.family = family_of(self.folder)
        # What adapt enroll noted, if it wrote the source.
        self.report = read_json(self.place / REPORT) if (self.place / REPORT).is_file() else {}
        if self.prior is not None and self.prior.is_dir():
            self.prior /= PRIOR_FILE
        self.voice = load_checkpoint(self.prior) if self.prior else None
        if self.voice and (wanted := self.voice.details.get("source")) != self.weights_digest:
            earlier = map(NetworkFolder, self.folder.other_revisions())
            if (
                folder := next(
                    (revision for revision in earlier if revision.digest == wanted), None
                )
            ) is None:
                theirs = self.voice.details.get("source_name", "a GMM-HMM")
                raise AdaptError(f"{self.prior} is not a prior for {self.name}, but for {theirs}")
            self.folder, self.place = folder, folder.path

    @property
    def is_adapted(self) -> bool:
        return bool(self.weights or self.report.get("changed"))

    @property
    def weights_digest(self) -> str:
        return self.folder.digest + (self.adapter.digest if self.adapter else "")

    @cached_property
    def id(self) -> str:
        files = [*self.folder.descriptions, *filter(None, [self.prior])]
        return stage_id("network", self.weights_digest, digest_of(files))

    @cached_property
    def identity(self) -> str:
        """Of the weights that a profile changes, wherever their files lie."""
        return self.weights_digest + (f" {digest_of([self.prior])}" if self.prior else "")

    @property
    def description(self) -> str:
        return self.name + (f"{_WITH_THE_PRIOR}{self.prior}" if self.prior else "")

    def load(
        self,
        language: str | None,
        *,
        copies: float = 1,
        precision: str = "float32",
        device: torch.device | str = "cpu",
    ) -> Network:
        """The work ahead needs memory for about so many `copies` of the weights.

        Without a `language`, it is that in which the source or its mean voice was adapted, if any.
        """
        noted = self.voice.details if self.voice and self.weights else self.report
        device = torch.device(device)
        if language is None and (language := noted.get("language")) and self.family.knows_languages:
            log.info("The language is taken to be %s, as when the model was adapted", language)
        count, stored = stored_weights(self.folder)
        dtype = dtype_for(precision, count, device, self.family.defaults.eight_bits_from)
        require_memory(round(count * dtype.itemsize * copies) + SLACK_BYTES, device)
        if dtype == torch.int8:
            model = in_eight_bits(partial(self.model, stored), self.family)
        else:
            model = self.model(dtype)
        network = network_around(model, self.folder, None)
        if language is None and self.family.knows_languages:
            language = getattr(network.model.generation_config, "language", None)
        network.language = network.language_code(None if language == "auto" else language)
        network.precision = precision
        return network.to(device).view()

    def model(self, dtype: torch.dtype) -> Any:
        """That of transformers, with the adapter and the mean voice in its weights."""
        model = load_model(self.folder, dtype)
        if self.adapter:
            Changes(self.adapter.factors).make_permanent(model, self.name)
        if self.voice:
            Changes(replaced=self.weights).make_permanent(model, str(self.prior))
        return model

    @property
    def weights(self) -> dict[str, Tensor]:
        """Of the prior's mean voice."""
        tensors = self.voice.tensors if self.voice else {}
        return {
            name: value
            for name, value in tensors.items()
            if not name.startswith((SPACE, CURVATURE))
        }

    def space(self) -> "SpeakerSpace | None":
        """The prior's, if it has one."""
        if not (self.voice and (details := self.voice.details.get("space"))):
            return None
        from adapt.neural.speakers.space import SpeakerSpace  # It stands on Gaussian mixtures.

        space = SpeakerSpace.stored(details, self.voice.under(SPACE))
        space.language = self.voice.details.get("language")
        return space

    def prior_of(self, weights: Mapping[str, Tensor], details: Mapping[str, Any]) -> Checkpoint:
        identity = {"source": self.weights_digest, "source_name": self.name}
        return Checkpoint(dict(weights), {**details, **identity})
