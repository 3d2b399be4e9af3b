defaults: [lda_mllt, _self_]

name: pooled
stages: [mono, tri, lda_mllt, pooled]

pooled:
  _target_: adapt.recipes.gmm.pooled_stage.Pooled
  components: 94  # of each state, as Zhang et al. have on average
  vtln: true
  iterations: 5
  realign: [2]
  variance_smoothing: ${model.variance_smoothing}
