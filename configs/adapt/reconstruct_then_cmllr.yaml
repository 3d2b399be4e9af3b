defaults:
  - reconstruct@first
  - cmllr@second
  - _self_

_target_: adapt.methods.Series
name: reconstruct_then_cmllr
