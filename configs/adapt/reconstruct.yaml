defaults: [reconstruct_by_pauses, _self_]

name: reconstruct
imputation: ratio  # or clusters
estimator:
  _target_: adapt.methods.MaskEstimator
  steps: 4000
  tuning_steps: 600  # through the recogniser's loss
  noises: null  # a recording, or a folder of them, to train on as well
