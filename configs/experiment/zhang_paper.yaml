# @package _global_
# Table 1 of Zhang et al. with their own system: one pool, VTLN, a PCA basis, and ML coefficients.
defaults:
  - override /model: pooled
  - override /enroll: cross

latent_vectors: 10  # J or L, or both
warps: [1.0]
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/zhang_paper
  sweeper:
    params:
      +experiment/zhang_paper: baseline,means,weights,both
      enroll.utterances: 1,10
