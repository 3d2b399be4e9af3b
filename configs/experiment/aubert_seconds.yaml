# @package _global_
# Table 2 of Aubert against seconds of enrolment, for a corpus with enrolment lists.
defaults:
  - override /model: lda_mllt
  - override /enroll: list

enroll:
  supervised: false
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/aubert_seconds
  sweeper:
    params:
      adapt: eigen_mllr,mllr_block
      enroll.seconds: 4,7.5,18,38
