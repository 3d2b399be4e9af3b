_target_: adapt.methods.BasisCmllr
name: basis_cmllr
size: 1000
size_scale: 0.2
min_frames: 50
steps: 10
iterations: 1
