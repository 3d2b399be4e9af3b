defaults: [mono, _self_]

name: tri
stages: [mono, tri]

states: ${data.tuned.states}
gaussians: ${data.tuned.gaussians}
frames_per_state: 100

tri:
  _target_: adapt.recipes.gmm.stages.Triphones
  states: ${model.states}
  gaussians: ${model.gaussians}
  frames_per_state: ${model.frames_per_state}
  frames_per_gaussian: ${model.frames_per_gaussian}
  variance_smoothing: ${model.variance_smoothing}
  iterations: 10
  realign: [3, 8]
