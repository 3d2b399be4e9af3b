# @package _global_
# Table V of Karafiát et al. On `sat`, CMLLR comes before each RDLT.
defaults:
  - override /enroll: speaker

enroll:
  rounds: 1
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/karafiat
  sweeper:
    params:
      model: lda_mllt,sat
      adapt: none,cmllr,ivector_rdlt,rdlt,rdlt_ivector_joint
