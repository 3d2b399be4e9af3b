defaults:
  - eigenvoice_nmf@brief
  - basis_cmllr@long.first
  - eigenvoice@long.second
  - _self_

_target_: adapt.methods.Auto
name: auto
min_frames: [50, 500]  # of speech, from which `brief` and then `long` are used
long:
  _target_: adapt.methods.Series
