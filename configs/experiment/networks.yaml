# @package _global_
# The papers' methods in Whisper, by the number of transcribed utterances. All rows start from the
# prior that `train.py model=whisper adapt=auto out=PRIOR` wrote.
defaults:
  - override /model: whisper
  - override /enroll: cross

model:
  prior: ???
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/networks
  sweeper:
    params:
      adapt: network/auto,network/basis_cmllr,network/eigenvoice,network/eigen_mllr,network/nmf,network/eigenvoice_nmf,tune
      enroll.utterances: 1,10
