# @package _global_
# Table 1 of Aubert: MLLR and eigen-MLLR from transcripts, with one class or many.
defaults:
  - override /model: lda_mllt
  - override /enroll: cross

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/aubert_supervised
  sweeper:
    params:
      +experiment/aubert: std_single,std_classes,eig_single_50,eig_single_300,eig_joint,eig_separate
