"""Fitting a chain from audio alone: each step learns from what the steps before it give."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import torch

from adapt.errors import AdaptError, listing, require_choice
from adapt.features import Fbank, Mfcc
from adapt.frontend.chains import Fitter, FittingChain, from_settings
from adapt.frontend.plain_steps import Normalise, Project
from adapt.frontend.registry import fitters
from adapt.frontend.sampling import Audio, sample_speech
from adapt.frontend.step import Step

log = logging.getLogger(__name__)
DEFAULT_STEPS = ("basis_cmllr",)


@torch.no_grad()
def fit_chain(
    audio: Audio,
    speakers: Sequence[str] | None,
    names: Sequence[str],
    sample_rate: int,
    settings: Mapping[str, Mapping[str, Any]],
) -> tuple[Fbank, dict[str, Step]]:
    chosen = _fitters([names] if isinstance(names, str) else list(names), settings)
    features = {"sample_rate": sample_rate, **settings.get("features", {})}
    mfcc = from_settings("features", Mfcc, features)
    fbank = mfcc.fbank()
    chain = FittingChain(sample_speech(audio, speakers, fbank), mfcc)

    def fit(*, on_spectra: bool) -> None:
        for fitter in (own for own in chosen if own.on_spectra == on_spectra):
            log.info("Fitting %s", fitter.name)
            try:
                fitter.fit(chain)
            except torch.linalg.LinAlgError:
                raise AdaptError("the audio varies too little to be speech") from None

    fit(on_spectra=True)
    if any(fitter.needs_warps for fitter in chosen):
        chain.add_warps(fbank)
    chain.add("cepstra", Project.of(mfcc.dct.T))
    chain.add("mean", Normalise().fit(chain.frames()))
    chain.add("deltas", Project.deltas(mfcc.dct.shape[1]))
    for fitter in chosen:
        fitter.begin(chain)
    fit(on_spectra=False)
    chain.steps["scale"] = Project.of(chain.frames().std(0).clamp(min=1e-3).reciprocal().diag())
    for fitter in chosen:
        fitter.finish(chain)
    return fbank, chain.steps


def _fitters(names: list[str], settings: Mapping[str, Mapping[str, Any]]) -> list[Fitter]:
    known = fitters()
    for name in names:
        require_choice("a step", name, known)
    in_order = sorted(names, key=lambda name: not known[name].on_spectra)
    if len(set(names)) < len(names) or names != in_order:
        first = listing([name for name, fitter in known.items() if fitter.on_spectra])
        raise AdaptError(f"a step comes once, and {first} comes first; not {listing(names)}")
    if unused := sorted(settings.keys() - {"features", *names}):
        raise AdaptError(f"there are settings for {listing(unused)}, which is not among the steps")
    return [known[name](name, settings.get(name, {}), names) for name in names]
