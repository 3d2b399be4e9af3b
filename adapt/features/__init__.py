"""Batched, differentiable features that match Kaldi's.

Modules that follow `Fbank` or `Mfcc` take features padded, (B, T, D), or packed one utterance
after another, (sum of lengths, D), and answer in the same layout.
"""

from adapt.features.cmvn import Cmvn
from adapt.features.context import Deltas, Splice
from adapt.features.spectral import Fbank, Mfcc

__all__ = ["Cmvn", "Deltas", "Fbank", "Mfcc", "Splice"]
