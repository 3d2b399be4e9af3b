# What the papers' methods share in a network. Each config beside this one adds its terms.
defaults:
  - /adapt/mean_voice@training.voice
  - _self_

_target_: adapt.neural.methods.Subspace
ivectors: null  # With an extractor, the sound of the speech gives a first estimate.
prior_weight: 0.3  # of the coefficients' prior; with null, no transcript is read
least_confidence: 0.5  # of a guess that stands in for a transcript; with null, none does
tuning: null  # a method that goes on from the estimate,
tuning_from: 0  # given this many seconds of transcribed audio
training:
  _target_: adapt.neural.methods.SubspaceTraining
  learning_rate: 0.02
  weight_decay: 0.1
  prior_weight: 1.0
