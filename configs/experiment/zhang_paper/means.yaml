# @package _global_
defaults:
  - /adapt@adapt.first: vtln
  - /adapt@adapt.second: eigenvoice
  - override /adapt: none

adapt:
  _target_: adapt.methods.Series
  name: eigenvoice
  first:
    canonical: true
  second:
    size: ${latent_vectors}
    refinements: 0
    prior_weight: 0
