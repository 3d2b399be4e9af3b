_target_: adapt.methods.Nmf
name: nmf
size: 10
smoothing: 20
prior_frames: 5
training_steps: 100
steps: 30
iterations: 2
