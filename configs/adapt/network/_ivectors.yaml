ivectors:
  _target_: adapt.methods.IVectorExtractor
  size: 16
  gaussians: 64
  top: 4
  frame_weight: 0.1
  max_frames: 500
