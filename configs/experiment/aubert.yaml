# @package _global_
# Table 2 of Aubert, with its MLLR contrast: unsupervised enrolment, without SAT.
defaults:
  - override /model: lda_mllt
  - override /enroll: cross

enroll:
  supervised: false
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/aubert
  sweeper:
    params:
      adapt: eigen_mllr,mllr
      enroll.utterances: 1,3,6,10
