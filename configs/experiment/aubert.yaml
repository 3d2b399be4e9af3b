# @package _global_
# Table 2 of Aubert, with its block MLLR contrast and full MLLR: unsupervised enrolment, without SAT.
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
      adapt: eigen_mllr,mllr_block,mllr
      enroll.utterances: 1,3,6,10
