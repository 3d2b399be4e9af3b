defaults:
  - cmllr@first
  - reconstruct_by_pauses@second
  - _self_

_target_: adapt.methods.Parallel
name: reconstruct_by_pauses_with_cmllr
weight: 0.7  # of the CMLLR stream
reliability_slope: 0  # how that weight follows a frame's share of reliable bins
