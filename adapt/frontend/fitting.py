"""Fitting a chain from audio alone: each step learns from what the steps before it give."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from adapt.errors import AdaptError, listing, require_choice, require_positive
from adapt.features import Fbank, Mfcc
from adapt.frontend.affine_step import Affine, BasisAffine
from adapt.frontend.background import SILENT, speech_alone, train_background
from adapt.frontend.ivector_steps import IVECTORS, AppendIVectors, MeasureIVectors, TransformRegions
from adapt.frontend.noise_steps import NormaliseClasses, Reconstruct
from adapt.frontend.plain_steps import Normalise, Project
from adapt.frontend.sampling import SPEECH, Audio, sample_speech
from adapt.frontend.step import Padded, Step, apply, enroll
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.kernels.core.threads import parallel_map
from adapt.methods import (
    BasisCmllr,
    Cmllr,
    IVectorExtractor,
    Mvn,
    Reconstruction,
    RegionTransforms,
    Segments,
    TrainingSpeech,
    Utterances,
)
from adapt.methods.core.speech import sample_frames

log = logging.getLogger(__name__)
DEFAULT_STEPS = ("basis_cmllr",)
_WARPS = 1.0, 0.9, 1.1
_SAMPLE_FRAMES = 200_000
_BACKGROUND = {"gaussians": 256, "rounds": 2}
_AFFINE_STEPS: dict[str, type[Affine]] = {"cmllr": Affine, "basis_cmllr": BasisAffine}
_EXTRACTOR = {
    "size": 40,
    "gaussians": 128,
    "top": 4,
    "frame_weight": 0.3,
    "max_frames": 1000,
    "silence_weight": 0.1,
}


def _basis(size: int, prior_weight: float) -> BasisCmllr:
    """`BasisAffine` has no use for its other arguments."""
    return BasisCmllr(size, prior_weight=prior_weight)


# Each step's method, and where the frontend departs from that method's own defaults.
_METHODS: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
    "reconstruct": (Reconstruction, {}),
    "mvn": (Mvn, {}),
    "cmllr": (Cmllr, {"sweeps": 10}),
    "basis_cmllr": (_basis, {"size": 200, "prior_weight": 10}),
    "ivector_rdlt": (IVectorExtractor, _EXTRACTOR),
    "ivectors": (IVectorExtractor, _EXTRACTOR),
}


@torch.no_grad()
def fit_chain(
    audio: Audio,
    speakers: Sequence[str] | None,
    names: Sequence[str],
    sample_rate: int,
    settings: Mapping[str, Mapping[str, Any]],
) -> tuple[Fbank, dict[str, Step]]:
    names = [names] if isinstance(names, str) else list(names)
    _check_names(names, settings)
    mfcc = _make("features", Mfcc, {"sample_rate": sample_rate, **settings.get("features", {})})
    methods = {name: _method(name, settings.get(name, {})) for name in names}
    fbank = mfcc.fbank()
    chain = _Chain(sample_speech(audio, speakers, fbank))
    if (reconstruction := methods.pop("reconstruct", None)) is not None:
        log.info("Fitting reconstruct")
        reconstruction.fit_reference(chain.plain, [batch.states for batch in chain.plain])
        chain.add("reconstruct", Reconstruct(reconstruction))
    if methods.keys() - {"mvn", "cmllr"}:
        chain.add_warps(fbank)
    chain.add("cepstra", Project.of(mfcc.dct.T))
    chain.add("mean", Normalise().fit(chain.frames()))
    chain.add("deltas", Project.deltas(mfcc.dct.shape[1]))
    if "ivectors" in methods and "ivector_rdlt" not in methods:
        _measure_ivectors(chain, methods["ivectors"])  # before the speaker is normalised away
    for name, method in methods.items():
        if name == "mvn":
            _add_mvn(chain, method, mfcc)
        elif name == "ivector_rdlt":
            _measure_ivectors(chain, method)
            chain.add(name, TransformRegions(_compensation(method)))
        elif isinstance(method, Affine):
            _add_affine(chain, name, method, {**_BACKGROUND, **settings.get(name, {})}["gaussians"])
    chain.steps["scale"] = Project.of(chain.frames().std(0).clamp(min=1e-3).reciprocal().diag())
    if "ivectors" in methods:
        size = methods.get("ivector_rdlt", methods["ivectors"]).size
        chain.steps["append"] = AppendIVectors(size)
    return fbank, chain.steps


class _Chain:
    """The steps so far, and the sample at each warp as they leave it."""

    def __init__(self, sample: list[Utterances]) -> None:
        self.steps: dict[str, Step] = {}
        self.versions = {1.0: sample}
        self.estimates: dict[tuple[str, float, int], Tensor] = {}

    @property
    def plain(self) -> list[Utterances]:
        return self.versions[1.0]

    def frames(self) -> Tensor:
        return sample_frames([batch.frames for batch in self.plain], _SAMPLE_FRAMES)

    def add_warps(self, fbank: Fbank) -> None:
        for factor in _WARPS[1:]:
            matrix = fbank.warp_matrix(factor)
            self.versions[factor] = [replace(b, frames=b.frames @ matrix) for b in self.plain]

    def add(self, name: str, step: Step) -> None:
        def through(place: tuple[float, int]) -> None:
            batch = self.versions[place[0]][place[1]]
            parts, order = Padded.in_parts(
                batch.frames.split(batch.lengths.tolist()), batch.speakers
            )
            if step.rounds:
                self.estimates[name, *place] = enroll(step, parts, int(batch.speakers.max()) + 1)
            estimate = self.estimates.get((step.borrows or name, *place))
            frames = Padded.apart([apply(step, part, estimate) for part in parts], order)
            self.versions[place[0]][place[1]] = replace(batch, frames=torch.cat(frames))

        self.steps[name] = step
        parallel_map(through, [(f, n) for f, own in self.versions.items() for n in range(len(own))])


def _check_names(names: list[str], settings: Mapping[str, object]) -> None:
    for name in names:
        require_choice("a step", name, _METHODS)
    if len(set(names)) < len(names) or "reconstruct" in names[1:]:
        raise AdaptError(f"a step comes once, and reconstruct comes first; not {listing(names)}")
    if unused := sorted(settings.keys() - {"features", *names}):
        raise AdaptError(f"there are settings for {listing(unused)}, which is not among the steps")
    if settings.get("ivectors") and "ivector_rdlt" in names:
        raise AdaptError("ivectors shares the extractor of ivector_rdlt: put its settings there")


def _make(name: str, kind: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    try:
        return kind(**arguments)
    except TypeError as error:
        raise AdaptError(f"the settings of {name}: {error}") from error


def _method(name: str, settings: Mapping[str, Any]) -> Any:
    kind, defaults = _METHODS[name]
    arguments = {**defaults, **settings}
    if name not in _AFFINE_STEPS:
        return _make(name, kind, arguments)
    own = {key: arguments.pop(key, value) for key, value in _BACKGROUND.items()}
    require_positive(**own)
    return _AFFINE_STEPS[name](_make(name, kind, arguments), own["rounds"])


def _add_mvn(chain: _Chain, mvn: Mvn, mfcc: Mfcc) -> None:
    log.info("Fitting mvn")
    deltas = chain.steps["deltas"]

    def from_spectra(spectra: Tensor) -> Tensor:
        return deltas(mfcc.from_spectra(spectra)[None], torch.tensor([len(spectra)]), None)[0]

    mvn.fit_reference([replace(batch, from_spectra=from_spectra) for batch in chain.plain])
    for name, step in mvn_steps(mvn).items():
        chain.add(name, step)


def mvn_steps(mvn: Mvn) -> dict[str, Step]:
    names = "mvn", "mvn_classes"
    return dict(zip(names, map(NormaliseClasses, mvn.normalisers), strict=False))


def _add_affine(chain: _Chain, name: str, step: Affine, gaussians: int) -> None:
    log.info("Fitting %s", name)
    model, shares = train_background([batch.aligned() for batch in chain.plain], gaussians)
    step.keep(model, shares)
    speech = TrainingSpeech.of(chain.versions.__getitem__, SILENT, [*chain.versions])
    step.method.fit(*speech_alone(model, speech))
    chain.versions = {1.0: chain.plain}  # The transform undoes a warp.
    chain.add(name, step)


def _measure_ivectors(chain: _Chain, extractor: IVectorExtractor) -> None:
    log.info("Fitting the iVector extractor")
    versions = list(chain.versions.values())
    batches = [versions[n % len(versions)][n] for n in range(len(chain.plain))]
    segments = [
        Segments(b.frames, torch.repeat_interleave(b.lengths), len(b.lengths)) for b in batches
    ]
    extractor.fit(segments, [torch.as_tensor(batch.states == SPEECH) for batch in batches])
    chain.add(IVECTORS, MeasureIVectors(extractor))


def _compensation(extractor: IVectorExtractor) -> RegionTransforms:
    """With no transcript to train on, each region of the UBM takes back its own shift, T i."""
    whitening = extractor.whitening
    variances = torch.linalg.inv(whitening.mT @ whitening).diagonal(0, 1, 2).contiguous()
    regions = BackgroundModel(DiagonalGaussians(extractor.means, variances), extractor.ubm_weights)
    transforms = RegionTransforms(0, ivectors=True)
    transforms.start(regions, variances.mean(0).sqrt(), extractor.size)
    assert transforms.ivector_matrices is not None
    shifts = torch.linalg.solve(whitening, extractor.loadings)
    transforms.ivector_matrices.copy_(-shifts.mT / transforms.units)
    return transforms
