defaults:
  - /adapt/network/_subspace@_here_
  - /adapt/network/_ivectors@_here_
  - _self_

name: ivector_rdlt
prior_weight: null
terms:
  rdlt:
    _target_: adapt.neural.speakers.Rdlt
    size: 16
    regions: 16
