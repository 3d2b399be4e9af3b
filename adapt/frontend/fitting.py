"""Fitting a chain from audio alone: each step learns from what the steps before it give."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import torch

from adapt.errors import AdaptError, listing, require_choice
from adapt.features import Fbank, Mfcc
from adapt.features.whisper import WhisperFbank
from adapt.frontend.chains import Fitter, FittingChain, from_settings
from adapt.frontend.plain_steps import BackToSpectra, Project
from adapt.frontend.registry import fitters
from adapt.frontend.sampling import Audio, sample_audio, sample_speech
from adapt.frontend.step import Step
from adapt.methods.core.runner import IN_TURN, Runner
from adapt.methods.core.training_audio import TrainingAudio

log = logging.getLogger(__name__)
_FBANK = {"mel_bins": 80}


@torch.no_grad()
def fit_chain(
    audio: Audio,
    speakers: Sequence[str] | None,
    names: Sequence[str] | None,
    sample_rate: int,
    settings: Mapping[str, Mapping[str, Any]],
    kind: str,
    run: Runner = IN_TURN,
    as_sound: Callable[[Fbank], TrainingAudio] | None = None,
) -> tuple[Fbank, dict[str, Step]]:
    """A recipe passes its own way to `run` a training, and its own reader of the audio."""
    if names is None:
        names = "vtln" if kind == "fbank" else "basis_cmllr"
    chosen = _fitters([names] if isinstance(names, str) else list(names), settings)
    fbank, mfcc = _features(kind, sample_rate, settings.get("features", {}))
    for_whisper = isinstance(fbank, WhisperFbank)
    if for_whisper and (unfit := [fitter.name for fitter in chosen if not fitter.suits_whisper]):
        raise AdaptError(
            f"{listing(unfit)} has no place before Whisper, whose input keeps its width and mean"
        )
    sound = partial(as_sound or partial(sample_audio, audio, speakers), fbank)
    chain = FittingChain(sample_speech(audio, speakers, fbank), mfcc, sound, run)

    def fit(*, on_spectra: bool) -> None:
        for fitter in (fitter for fitter in chosen if fitter.on_spectra == on_spectra):
            log.info("Fitting %s", fitter.name)
            try:
                fitter.fit(chain)
            except torch.linalg.LinAlgError:
                raise AdaptError("the audio varies too little to be speech") from None

    fit(on_spectra=True)
    if for_whisper and all(fitter.on_spectra for fitter in chosen):
        return fbank, chain.steps
    if any(fitter.needs_warps for fitter in chosen):
        chain.add_warps(fbank)
    if kind == "fbank":  # The spectra that come out lose their mean too.
        chain.subtract_mean()
    spectra = chain.frames()
    if kind == "mfcc" or not all(fitter.on_spectra for fitter in chosen):
        chain.add("cepstra", Project.of(mfcc.dct.T))
        chain.subtract_mean()
        chain.add("deltas", Project.deltas(mfcc.dct.shape[1]))
        plain_steps = len(chain.steps)
        for fitter in chosen:
            fitter.begin(chain)
        fit(on_spectra=False)
        if kind != "mfcc":
            back = BackToSpectra(list(chain.steps)[plain_steps])
            chain.steps["spectra"] = back.fit(mfcc.dct, chain.frames().shape[1])
    if not for_whisper:
        deviations = (spectra if kind == "fbank" else chain.frames()).std(0)
        chain.steps["scale"] = Project.of(deviations.clamp(min=1e-3).reciprocal().diag())
    for fitter in chosen:
        fitter.finish(chain)
    return fbank, chain.steps


def _features(kind: str, sample_rate: int, settings: Mapping[str, Any]) -> tuple[Fbank, Mfcc]:
    """What makes the spectra, and what makes their cepstra."""
    require_choice("kind", kind, ("mfcc", "fbank", "whisper"))
    if kind != "whisper":
        defaults = {"sample_rate": sample_rate} | (_FBANK if kind == "fbank" else {})
        mfcc = from_settings("features", Mfcc, {**defaults, **settings})
        return mfcc.fbank(), mfcc
    of_cepstra = {key: value for key, value in settings.items() if key == "cepstra"}
    of_fbank = {key: value for key, value in settings.items() if key not in of_cepstra}
    if (fbank := from_settings("features", WhisperFbank, of_fbank)).sample_rate != sample_rate:
        raise AdaptError(f"Whisper takes audio at {fbank.sample_rate} Hz, not {sample_rate}")
    return fbank, Mfcc(mel_bins=fbank.mel_bins, **of_cepstra)


def _fitters(names: list[str], settings: Mapping[str, Mapping[str, Any]]) -> list[Fitter]:
    known = fitters()
    for name in names:
        require_choice("a step", name, known)
    first = [name for name in known if known[name].on_spectra and name in names]
    in_order = first + [name for name in names if name not in first]
    if len(set(names)) < len(names) or names != in_order:
        order = f", and {' then '.join(first)} comes first" if first else ""
        raise AdaptError(f"a step comes once{order}; not {listing(names)}")
    if unused := sorted(settings.keys() - {"features", *names}):
        raise AdaptError(f"there are settings for {listing(unused)}, which is not among the steps")
    return [known[name](name, settings.get(name, {}), names) for name in names]
