# @package _global_
defaults:
  - override /adapt: eigen_mllr

adapt:
  classes: 1
  size: 50
