"""Frames against Gaussian mixtures: likelihoods, posteriors and weights."""
