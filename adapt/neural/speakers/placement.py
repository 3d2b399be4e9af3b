"""A centred space as changes of the weights, for a known speaker or for whoever is heard."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.network import Network, Voicing
from adapt.neural.speakers.space import SpeakerSpace


@dataclass(frozen=True)
class Placement:
    """Both are on one device. Neither is ever changed, so threads may share it."""

    space: SpeakerSpace
    network: Network

    @torch.no_grad()
    def changes(self, coefficients: Tensor | None) -> Changes:
        """Of one speaker's (J,), or with None, of the average speaker's."""
        average = self.space.average()
        own = average if coefficients is None else coefficients.to(average)
        changes, lost = self.space.folded(self.network.view().model, own)
        if lost:
            raise AdaptError(f"{listing(lost)} cannot be folded into weights: use adapt.attach")
        return changes

    def voicing(self, coefficients: Tensor | None, later: Changes = NO_CHANGES) -> Voicing:
        """Without `coefficients`, each window gets those that its own sound suggests."""
        known = None if coefficients is None else self.changes(coefficients).then(later)

        def changes_for(samples: Tensor, language: str | None) -> Changes:
            if not self.space.speaks(language):
                return later
            return known or self.changes(self._heard_in(samples)).then(later)

        return changes_for

    @torch.no_grad()
    def _heard_in(self, samples: Tensor) -> Tensor:
        sounds = self.space.hear([self.network.frames(samples.to(self.network.device))])
        return self.space(replace(self.space.nothing(1), sounds=sounds))[0]
