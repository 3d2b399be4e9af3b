defaults: [sat, _self_]

name: tied
stages: [mono, tri, lda_mllt, sat, tied]

tied:
  _target_: adapt.recipes.gmm.stages.Tied
  components: 48
  iterations: 3
  realign: []
  variance_smoothing: ${model.variance_smoothing}
