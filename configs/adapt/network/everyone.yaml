defaults:
  - /adapt/network/_subspace@_here_
  - /adapt/network/_frozen@_here_
  - /adapt/tune@tuning
  - _self_

name: everyone
tuning_from: 15
terms:
  whole_eigenvoice:
    _target_: adapt.neural.speakers.WholeEigenvoices
    size: 32
    rank: 32
