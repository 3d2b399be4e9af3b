# Other pairs: adapt=series adapt@adapt.first=vtln adapt@adapt.second=map
defaults:
  - /adapt@first: cmllr
  - /adapt@second: mllr
  - _self_

_target_: adapt.methods.Series
name: ${.first.name}+${.second.name}
