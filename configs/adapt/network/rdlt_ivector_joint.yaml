defaults:
  - /adapt/network/ivector_rdlt@_here_
  - _self_

name: rdlt_ivector_joint
terms:
  rdlt:
    own_features: true
