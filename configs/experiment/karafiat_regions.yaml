# @package _global_
# Table III of Karafiát et al.: RDLT behind CMLLR, by regions and context. Their 1000 regions are 32.
defaults:
  - override /model: sat
  - override /adapt: rdlt

enroll:
  rounds: 1
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/karafiat_regions
  sweeper:
    params:
      adapt.groups: 1,7
      adapt.regions: 1,8,16,32
