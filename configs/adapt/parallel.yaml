# Other pairs: adapt=parallel adapt@adapt.first=vtln adapt@adapt.second=map
defaults:
  - /adapt@first: cmllr
  - /adapt@second: mllr
  - _self_

_target_: adapt.methods.Parallel
name: ${.first.name}_with_${.second.name}
weight: 0.5  # of the first
