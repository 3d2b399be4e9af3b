# @package _global_
defaults:
  - override /adapt: vtln

adapt:
  canonical: true
