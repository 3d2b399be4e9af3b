defaults:
  - /adapt/network/_subspace@_here_
  - /adapt/network/_ivectors@_here_
  - _self_

name: rdlt_ivector_joint
prior_weight: null
terms:
  joint_rdlt:
    _target_: adapt.neural.speakers.JointRdlt
    size: 16
    regions: 16
