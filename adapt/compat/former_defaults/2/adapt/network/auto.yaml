defaults:
  - /adapt/network/basis_cmllr@_here_
  - /adapt/network/eigen_mllr@_here_
  - /adapt/network/eigenvoice_nmf@_here_
  - /adapt/network/_ivectors@_here_
  - /adapt/tune@tuning
  - _self_

name: auto
least_confidence: null
tuning_from: 120
