"""The steps that use an iVector, fitted on audio or exported from a recogniser."""

from collections.abc import Collection, Mapping
from typing import Any

import torch

from adapt.errors import AdaptError
from adapt.frontend.affine_setup import export_affine
from adapt.frontend.chains import ExportChain, Fitter, FittingChain, from_settings
from adapt.frontend.ivector_steps import IVECTORS, AppendIVectors, MeasureIVectors, TransformRegions
from adapt.frontend.sampling import SPEECH
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.hmm import AcousticModel
from adapt.methods import (
    IVectorExtractor,
    Rdlt,
    RegionTransforms,
    Segments,
)

_RDLT = "ivector_rdlt"
_EXTRACTOR = {
    "size": 40,
    "gaussians": 128,
    "top": 4,
    "frame_weight": 0.3,
    "max_frames": 1000,
    "silence_weight": 0.1,
}


class CompensationFitter(Fitter):
    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        super().__init__(name, settings, chosen)
        self.extractor = from_settings(name, IVectorExtractor, {**_EXTRACTOR, **settings})

    def fit(self, chain: FittingChain) -> None:
        _measure_ivectors(chain, self.extractor)
        chain.add(self.name, TransformRegions(_compensation(self.extractor)))


class AppendingFitter(Fitter):
    suits_whisper = False

    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        super().__init__(name, settings, chosen)
        self.shared = _RDLT in chosen
        if settings and self.shared:
            raise AdaptError(f"{name} shares the extractor of {_RDLT}: put its settings there")
        self.extractor = from_settings(name, IVectorExtractor, {**_EXTRACTOR, **settings})

    def begin(self, chain: FittingChain) -> None:
        if not self.shared:  # Later the speaker would be normalised away.
            _measure_ivectors(chain, self.extractor)

    def finish(self, chain: FittingChain) -> None:
        measuring: Any = chain.steps[IVECTORS]
        chain.steps["append"] = AppendIVectors(measuring.extractor.size)


def export_rdlt(chain: ExportChain, method: Rdlt, model: AcousticModel) -> None:
    if method.extractor is not None:
        own_features = method.own_width > 0
        steps = chain.on_spectra if own_features else chain.on_frames
        steps[IVECTORS] = MeasureIVectors(method.extractor, own_features=own_features)
    if method.cmllr is not None:
        export_affine(chain, method.cmllr, model)
    chain.append("rdlt", TransformRegions(method.transforms))


def _measure_ivectors(chain: FittingChain, extractor: IVectorExtractor) -> None:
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
