"""Maximum a posteriori (MAP) adaptation of all linear layers, in one step and with no optimiser."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from adapt.errors import AdaptError, require_positive
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.linear import weight_of
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.interface import (
    NO_SPEECH,
    Attempt,
    NetworkAdapter,
    NetworkState,
    seconds_of,
)
from adapt.neural.speakers.curvature import Curvature, weight_gradients

log = logging.getLogger(__name__)
_HALFWAY_SECONDS = 40.0  # at which the square of the step's length is half of its limit
_NEGLIGIBLE = 1e-5  # A layer whose gradient is this much weaker would have to move absurdly far.


class Map(NetworkAdapter):
    """The weights move along -F^-1 g, for the gradient g of the transcripts' loss.

    The prior F holds the network's outputs on other speech in place. It is learnt from `seconds` of
    the training speech, with `rank` directions on each side of a layer and a `damping` relative to
    their mean strength. With s seconds of speech, the step's length under F is proportional to
    sqrt(s / (s + 40)), however large g is. At 40 s, it would lower a training speaker's loss by
    `reach` times that loss, if the loss were linear; a CTC model goes less far. Guesses are never
    read.
    """

    name = "map"

    def __init__(self, *, reach: float, rank: int, damping: float, seconds: float) -> None:
        super().__init__()
        require_positive(reach=reach, rank=rank, damping=damping, seconds=seconds)
        self.reach, self.rank, self.damping, self.seconds = reach, rank, damping, seconds
        self.curvature: Curvature | None = None

    def describe(self) -> dict[str, Any]:
        """In plain values, what a prior must hold beside the curvature's tensors."""
        assert self.curvature is not None
        settings = {name: getattr(self, name) for name in ("reach", "rank", "damping", "seconds")}
        return {"settings": settings, "layers": self.curvature.layers}

    @classmethod
    def stored(cls, details: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> Self:
        method = cls(**details["settings"])
        method.curvature = Curvature.stored(details["layers"], tensors)
        return method

    def adopt(self, trained: "Map | None") -> bool:
        """Take the curvature of a prior, if it has one. The reach stays its own."""
        if trained is not None:
            ours, theirs = ((x.rank, x.damping, x.seconds) for x in (self, trained))
            if ours != theirs:
                log.warning(
                    "The prior's curvature is used, with rank, damping and seconds %s", theirs
                )
            self.rank, self.damping, self.seconds = trained.rank, trained.damping, trained.seconds
            self.curvature = trained.curvature
        return trained is not None

    @torch.no_grad()
    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        if (curvature := self.curvature) is None:
            raise AdaptError("its curvature must first be trained, by adapt train")
        if not (written := [clip for clip in clips if clip.confidence is None]):
            return NetworkState.unadapted("it needs transcripts") if clips else NO_SPEECH
        seconds = seconds_of(written, network)
        solved, strengths = curvature.solve(weight_gradients(network, written)[0])
        # Each layer gets the same share of the step, for a speaker like those of the training.
        used = curvature.strengths > _NEGLIGIBLE * curvature.strengths.max()
        shares = (1 / (curvature.strengths * used.sum())).where(used, 0)
        wanted = 2 * _HALFWAY_SECONDS * seconds / (seconds + _HALFWAY_SECONDS)
        fall = self.reach * network.defaults.map_reach * curvature.loss
        length = fall * (wanted / (shares @ strengths)).sqrt()
        if not length.isfinite():
            return NetworkState.unadapted("the speech gave no gradient", seconds)
        names = [f"{layer}.weight" for layer in curvature.layers]
        moved = {
            name: direction.mul_(-length * share).add_(weight_of(network.model, name))
            for name, direction, share in zip(names, solved, shares, strict=True)
        }
        return NetworkState(Speaker(Changes(replaced=moved)), seconds)
