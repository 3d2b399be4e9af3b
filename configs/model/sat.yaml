defaults: [lda_mllt, _self_]

name: sat
speaker_adaptive: true
stages: [mono, tri, lda_mllt, sat]

sat:
  _target_: adapt.recipes.gmm.stages.Sat
  states: ${model.states}
  gaussians: ${model.gaussians}
  frames_per_state: ${model.frames_per_state}
  frames_per_gaussian: ${model.frames_per_gaussian}
  variance_smoothing: ${model.variance_smoothing}
  iterations: 16
  realign: [5, 12]
  cmllr: [3, 7]
