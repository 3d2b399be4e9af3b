_target_: adapt.methods.Eigenvoices
name: eigenvoice
size: 20
prior_weight: 10  # 0 gives ML coefficients
map_frames: 3
refinements: 3  # 0 keeps the PCA basis
basis_frames: 50
iterations: 2
