_target_: adapt.neural.methods.Map
name: map
reach: 3.0  # the length of the step; another needs no new training
rank: 64
damping: 1.0
seconds: 600  # of the training speech that the curvature is learnt from
