_target_: adapt.methods.Map
name: map
prior_frames: 20
iterations: 1
