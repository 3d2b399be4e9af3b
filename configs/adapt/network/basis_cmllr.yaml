defaults:
  - /adapt/network/_subspace@_here_
  - _self_

name: basis_cmllr
terms:
  basis_cmllr:
    _target_: adapt.neural.speakers.BasisCmllr
    size: 12
