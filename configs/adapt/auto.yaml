defaults:
  - eigenvoice_nmf@brief
  - basis_cmllr@long.first
  - eigenvoice@long.second
  - eigen_mllr@beside
  - _self_

_target_: adapt.methods.Auto
name: auto
enroll_rounds: 2  # the default of enroll.rounds
min_frames: [10, 50]  # of speech, from which `brief` and then `long` are used
beside_weight: 0.5
long:
  _target_: adapt.methods.Series
  first:  # The prior limits the estimate here, not the size of the basis.
    prior_weight: 15
    size: 2000
    size_scale: 100
    min_frames: 1
    steps: 8
