# @package _global_
defaults:
  - /adapt@adapt.first: vtln
  - /adapt@adapt.second: nmf
  - override /adapt: none

adapt:
  _target_: adapt.methods.Series
  name: nmf
  first:
    canonical: true
  second:
    size: ${latent_vectors}
    prior_frames: 0
