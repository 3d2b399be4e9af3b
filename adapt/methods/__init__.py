"""Adaptation methods, and the interfaces through which recipes use them."""

from adapt.methods.cmllr import Cmllr, CmllrState, CmllrStatistics
from adapt.methods.interfaces import (
    Adapter,
    AlignedSpeech,
    FeatureAdapter,
    ModelAdapter,
    SpeakerState,
)

__all__ = [
    "Adapter",
    "AlignedSpeech",
    "Cmllr",
    "CmllrState",
    "CmllrStatistics",
    "FeatureAdapter",
    "ModelAdapter",
    "SpeakerState",
]
