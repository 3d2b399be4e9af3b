defaults:
  - /adapt/network/_subspace@_here_
  - _self_

name: nmf
terms:
  nmf:
    _target_: adapt.neural.speakers.Nmf
    size: 8
