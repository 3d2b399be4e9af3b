# @package _global_
# The curves of Zhang et al. against seconds of enrolment, for a corpus with enrolment lists.
defaults:
  - override /model: pooled
  - override /enroll: list

latent_vectors: 10  # J or L, or both
warps: [1.0]
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/zhang_seconds
  sweeper:
    params:
      +experiment/zhang_paper: baseline,means,weights,both
      enroll.seconds: 3,8,100
