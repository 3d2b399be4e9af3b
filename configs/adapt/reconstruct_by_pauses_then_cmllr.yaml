defaults:
  - reconstruct_by_pauses@first
  - cmllr@second
  - _self_

_target_: adapt.methods.Series
name: reconstruct_by_pauses_then_cmllr
