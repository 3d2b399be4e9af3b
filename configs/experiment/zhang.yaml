# @package _global_
# Table 1 of Zhang, Demuynck and Van hamme: means, weights or both, by size and enrolment time.
defaults:
  - override /model: tied
  - override /enroll: cross

latent_vectors: 10  # J or L, or both
warps: [0.9, 1.0, 1.1]
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/zhang
  sweeper:
    params:
      +experiment/zhang: means,weights,both
      latent_vectors: 2,10,40
      enroll.utterances: 1,2,3,10
