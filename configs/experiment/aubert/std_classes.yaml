# @package _global_
defaults:
  - override /adapt: mllr

adapt:
  classes: 16
