"""Adaptation methods, and the interfaces through which recipes use them."""

from adapt.methods.affine import CmllrStatistics
from adapt.methods.auto import Auto
from adapt.methods.basis_cmllr import BasisCmllr
from adapt.methods.cmllr import Cmllr
from adapt.methods.common_transform import CommonTransform
from adapt.methods.eigen_mllr import EigenMllr
from adapt.methods.eigenvoice import Eigenvoices
from adapt.methods.eigenvoice_nmf import EigenvoiceNmf
from adapt.methods.interfaces import (
    Adapter,
    FeatureAdapter,
    ModelAdapter,
    SpeakerState,
    UtteranceAdapter,
)
from adapt.methods.ivector import IVectorExtractor
from adapt.methods.map import Map
from adapt.methods.mllr import Mllr
from adapt.methods.mvn import Mvn
from adapt.methods.nmf import Nmf
from adapt.methods.occupancy import OccupancyStatistics
from adapt.methods.parallel import Parallel
from adapt.methods.rdlt import Rdlt
from adapt.methods.reconstruct import Reconstruction
from adapt.methods.region_transforms import RegionTransforms
from adapt.methods.sequence_training import SequenceSettings
from adapt.methods.series import Series
from adapt.methods.speech import AlignedSpeech, Segments, TrainingSpeech, Utterances
from adapt.methods.speech_detection import SpeechDetector
from adapt.methods.vtln import Vtln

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
