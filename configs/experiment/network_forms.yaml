# @package _global_
# Each paper's form alone, trained on the frozen Whisper as `adapt=everyone` is.
defaults:
  - /adapt/network/_frozen@adapt
  - override /model: whisper

test: false
out: ${run}/priors/${adapt.name}
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/network_forms
  sweeper:
    params:
      adapt: network/eigenvoice,network/nmf,network/eigen_mllr,network/basis_cmllr,network/ivector_rdlt
