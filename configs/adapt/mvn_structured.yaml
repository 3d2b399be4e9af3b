_target_: adapt.methods.Mvn
name: mvn_structured
structured: true
classes: 8
gaussians: 1  # that share a class's transform; more make its E semi-tied
prior_frames: 20
refinements: 150  # gradient steps on E; 0 keeps the paper's eigenvectors
retraining: 3
