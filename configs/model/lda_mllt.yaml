defaults: [tri, _self_]

name: lda_mllt
stages: [mono, tri, lda_mllt]

lda_mllt:
  _target_: adapt.recipes.gmm.stages.LdaMllt
  states: ${model.states}
  gaussians: ${model.gaussians}
  frames_per_state: ${model.frames_per_state}
  frames_per_gaussian: ${model.frames_per_gaussian}
  variance_smoothing: ${model.variance_smoothing}
  context: 4
  dimension: 40
  iterations: 13
  realign: [6, 11]
  mllt: [1, 3, 5]
