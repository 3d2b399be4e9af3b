_target_: adapt.cli.gmm_models.TrainedGmm
name: mono
stages: [mono]

# Gaussians stop splitting at this many frames, so a small corpus gets a small model.
frames_per_gaussian: 20
variance_smoothing: 20

mono:
  _target_: adapt.recipes.gmm.stages.Monophones
  speech_states: 3
  silence_states: 5
  frames: 250000
  gaussians: 1000
  iterations: 18
  realign: [1, 2, 3, 4, 5, 6, 8, 10, 13, 16]
  frames_per_gaussian: ${model.frames_per_gaussian}
  variance_smoothing: ${model.variance_smoothing}
