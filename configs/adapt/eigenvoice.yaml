_target_: adapt.methods.Eigenvoices
name: eigenvoice
size: null  # 20, or as many as the training speakers allow
prior_weight: 10  # 0 gives ML coefficients
map_frames: 3
refinements: 3  # 0 keeps the PCA basis
basis_frames: 150
iterations: 2
