"""Adaptation methods, and the interfaces through which recipes use them."""

from adapt.methods.affine.affine_adapter import CmllrStatistics
from adapt.methods.affine.basis_cmllr import BasisCmllr
from adapt.methods.affine.cmllr import Cmllr
from adapt.methods.affine.common_transform import CommonTransform
from adapt.methods.affine.vtln import Vtln
from adapt.methods.combine.auto import Auto
from adapt.methods.combine.parallel import Parallel
from adapt.methods.combine.series import Series
from adapt.methods.core.interfaces import (
    Adapter,
    FeatureAdapter,
    ModelAdapter,
    SpeakerState,
    UtteranceAdapter,
)
from adapt.methods.core.sequence_settings import SequenceSettings
from adapt.methods.core.speech import AlignedSpeech, Segments, TrainingSpeech, Utterances
from adapt.methods.mixtures.eigen_mllr import EigenMllr
from adapt.methods.mixtures.eigenvoice import Eigenvoices
from adapt.methods.mixtures.eigenvoice_nmf import EigenvoiceNmf
from adapt.methods.mixtures.map import Map
from adapt.methods.mixtures.mllr import Mllr
from adapt.methods.mixtures.nmf import Nmf
from adapt.methods.mixtures.occupancy import OccupancyStatistics
from adapt.methods.noise.mask_estimator import MaskEstimator
from adapt.methods.noise.mvn import Mvn
from adapt.methods.noise.reconstruct import Reconstruction
from adapt.methods.noise.speech_detection import SpeechDetector
from adapt.methods.rdlt.ivector import IVectorExtractor
from adapt.methods.rdlt.rdlt import Rdlt
from adapt.methods.rdlt.region_transforms import RegionTransforms

__all__ = [
    "Adapter",
    "AlignedSpeech",
    "Auto",
    "BasisCmllr",
    "Cmllr",
    "CmllrStatistics",
    "CommonTransform",
    "EigenMllr",
    "EigenvoiceNmf",
    "Eigenvoices",
    "FeatureAdapter",
    "IVectorExtractor",
    "Map",
    "MaskEstimator",
    "Mllr",
    "ModelAdapter",
    "Mvn",
    "Nmf",
    "OccupancyStatistics",
    "Parallel",
    "Rdlt",
    "Reconstruction",
    "RegionTransforms",
    "Segments",
    "SequenceSettings",
    "Series",
    "SpeakerState",
    "SpeechDetector",
    "TrainingSpeech",
    "UtteranceAdapter",
    "Utterances",
    "Vtln",
]
