defaults:
  - command
  - _self_
  - data: demo
  - features: mfcc
  - adapt: cmllr  # before `model`, which may choose another default
  - model: sat
  - learn: none
  - enroll: speaker
  - decode: beam
  - noise: clean
  - noise@train_noise: clean
  - trainer: default
  - logger: none

seed: 0
normaliser: null  # of the text that is scored: english, basic or none; null suits the model
# Methods learn from every training speaker at each of these frequency warps.
warps: [0.86, 0.93, 1.0, 1.07, 1.14]
run: runs/${data.name}
out: ${run}/results/${model.name}-${adapt.name}-${enroll.name}

hydra:
  sweep:
    dir: ${run}/sweeps
