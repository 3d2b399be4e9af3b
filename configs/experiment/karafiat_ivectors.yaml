# @package _global_
# Table IV of Karafiát et al.: the iVector alone behind CMLLR, by regions. Their 1000 are 128.
defaults:
  - override /model: sat
  - override /adapt: ivector_rdlt

enroll:
  rounds: 1
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/karafiat_ivectors
  sweeper:
    params:
      adapt.regions: 1,32,64,128
