# @package _global_
# Table 1 of Remes et al., with their settings: pauses that are detected in noise, or known.
defaults:
  - override /model: tri
  - override /adapt: reconstruct_by_pauses

adapt:
  clusters: 5
  mask_smoothing: 0
  smoothing: 0
noise:
  babble: 8
  snr: 9
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/remes_pauses
  sweeper:
    params:
      adapt.mask: estimated,oracle_pauses
      adapt.threshold: 3,5
      noise.share: 0,1
