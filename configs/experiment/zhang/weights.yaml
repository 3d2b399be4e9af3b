# @package _global_
defaults:
  - /adapt@adapt.first: common_transform
  - /adapt@adapt.second: nmf
  - override /adapt: none

adapt:
  _target_: adapt.methods.Series
  name: nmf
  second:
    size: ${latent_vectors}
