"""Gaussians, the pooled mixture model, background models, and their statistics and updates."""

from adapt.gmm.background import BackgroundModel
from adapt.gmm.gaussians import DiagonalGaussians, FullGaussians
from adapt.gmm.mixtures import Mixtures
from adapt.gmm.statistics import Posteriors

__all__ = ["BackgroundModel", "DiagonalGaussians", "FullGaussians", "Mixtures", "Posteriors"]
