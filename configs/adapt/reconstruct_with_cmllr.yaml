defaults:
  - cmllr@first
  - reconstruct@second
  - _self_

_target_: adapt.methods.Parallel
name: reconstruct_with_cmllr
weight: 0.7  # of the CMLLR stream
reliability_slope: 0  # how that weight follows a frame's share of reliable bins
