_target_: adapt.methods.Cmllr
name: cmllr
form: full  # full, block, diagonal or bias
blocks: 3
frames_per_parameter: 12
sweeps: 40
iterations: 2
