defaults:
  - /adapt/network/_subspace@_here_
  - _self_

name: eigen_mllr
terms:
  eigen_mllr:
    _target_: adapt.neural.speakers.EigenMllr
    size: 16
