# @package _global_
defaults:
  - /adapt@adapt.first: common_transform
  - /adapt@adapt.second: eigenvoice
  - override /adapt: none

adapt:
  _target_: adapt.methods.Series
  name: eigenvoice
  second:
    size: ${latent_vectors}
