"""Giving a method what a source's prior holds."""

import logging

from adapt.errors import AdaptError
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.methods.map import Map
from adapt.neural.methods.subspace import Subspace, map_of
from adapt.neural.methods.tuning import Tuning
from adapt.neural.source import CURVATURE, NetworkSource

log = logging.getLogger(__name__)
_TUNING_FROM = 15.0  # seconds of transcribed speech; one sentence is too little to tune on


def map_in(source: NetworkSource) -> Map | None:
    """With the curvature of its prior, if that has one."""
    if not (source.voice and (details := source.voice.details.get("map"))):
        return None
    return Map.stored(details, source.voice.under(CURVATURE))


def on_prior(method: NetworkAdapter, source: NetworkSource) -> NetworkAdapter:
    """With a centred prior, `tune` and `auto` start from the speaker's coefficients in it."""
    if (space := source.space()) is None or not space.centred:
        return method
    if isinstance(method, Tuning):
        whole = Subspace.on(space, method, _TUNING_FROM)
    elif isinstance(method, Subspace) and method.name == "auto":
        whole = Subspace.on(space, method.tuning, _TUNING_FROM)
    else:
        return method
    whole.name = method.name
    return whole


def complete(method: NetworkAdapter, source: NetworkSource) -> None:
    """Gives a method the bases and the curvature that it needs of the prior."""
    method.check(source.family)
    lacks_terms = isinstance(method, Subspace) and not method.adopt(source.space())
    if lacks_terms or ((step := map_of(method)) and not step.adopt(map_in(source))):
        given = f" model.prior={source.prior or 'MEAN_VOICE'}" * (not lacks_terms)
        command = f"adapt train data=... model={source.family.kind} model.source={source.name}"
        advice = f"Train one with\n  {command}{given} adapt={method.name} out=PRIOR"
        if lacks_terms or not isinstance(method, Subspace):
            needed = "its bases" if lacks_terms else "a curvature"
            raise AdaptError(f"adapt={method.name} needs a prior that holds {needed}. {advice}")
        log.warning("The prior has no curvature, so `map` is left out. %s", advice)
        method.map = None
