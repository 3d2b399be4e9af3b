defaults: [kaldi, _self_]

_target_: adapt.data.Demo
name: demo
tuned:
  states: 200
  gaussians: 1200
