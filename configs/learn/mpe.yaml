_target_: adapt.recipes.learning.episodes.Learning
criterion: mpe  # likelihood, mpe, mpfe, smbr or mmi
utterances: 1  # to enrol on
targets: 4  # the speaker's other utterances in an episode
episodes: 4  # a step
epochs: 2
learning_rate: 0.005  # relative to the size of each value
weight_decay: 0  # towards the PCA or EM solution
acoustic_scale: 0.03
boost: 0.5
lm_weight: 20.0  # this and the rest are for making lattices
beam: 10
lattice_beam: 8
links: 25
