"""Phones, topology, state tying and the acoustic model."""

from adapt.hmm.acoustic_model import AcousticModel

__all__ = ["AcousticModel"]
