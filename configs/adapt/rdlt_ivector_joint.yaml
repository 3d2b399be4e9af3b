defaults: [rdlt, _self_]

name: rdlt_ivector_joint
own_features: false
warm_start: true
ivectors:
  _target_: adapt.methods.IVectorExtractor
  size: 40
  gaussians: 128
  covariance: diagonal  # diagonal, semi_tied or full
  iterations: 5
  top: 4
  frame_weight: 0.3
  max_frames: 1000
  silence_weight: 0.1
