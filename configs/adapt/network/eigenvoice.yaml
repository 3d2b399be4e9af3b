defaults:
  - /adapt/network/_subspace@_here_
  - _self_

name: eigenvoice
terms:
  eigenvoice:
    _target_: adapt.neural.speakers.Eigenvoices
    size: 24
    rank: 16
