# @package _global_
defaults:
  - override /adapt: eigen_mllr

adapt:
  size: 350
