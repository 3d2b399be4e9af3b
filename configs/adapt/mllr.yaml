_target_: adapt.methods.Mllr
name: mllr
form: full  # full, block or diagonal
classes: 8
blocks: 3
frames_per_parameter: 20
iterations: 2
