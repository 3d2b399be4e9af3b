"""Waveforms in, adapted features out, for neural models."""

from adapt.frontend.module import Frontend
from adapt.frontend.state import FrontendState
from adapt.frontend.stream import Stream

__all__ = ["Frontend", "FrontendState", "Stream"]
