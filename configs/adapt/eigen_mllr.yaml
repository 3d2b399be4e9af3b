_target_: adapt.methods.EigenMllr
name: eigen_mllr
size: null  # 100, or as many as the training speakers allow
classes: 16
joint: true
frames_per_mode: 1
single_below: 10
prior_weight: 25
iterations: 2
