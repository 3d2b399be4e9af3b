# @package _global_
# Table 1 of Xiao, Li, Chng and Li: clean training, and diagonal or structured MVN in noise.
# `mvn_eigenvectors` is the paper's. `mvn_structured` also learns from synthetic noise.
# Add noise.path=FOLDER noise.babble=0 for recorded noise.
defaults:
  - override /model: tri

noise:
  babble: 8
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/xiao
  sweeper:
    params:
      adapt: mvn_diag,mvn_eigenvectors,mvn_structured
      adapt.classes: 1,8
      noise.snr: 15,9,5
