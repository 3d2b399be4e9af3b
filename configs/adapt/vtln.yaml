_target_: adapt.methods.Vtln
name: vtln
steps: 8
step: 0.02
iterations: 2
