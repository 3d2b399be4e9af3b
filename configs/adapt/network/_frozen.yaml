# Terms that are trained on the frozen network, so that zero coefficients give the stock one.
defaults:
  - /adapt/network/pooled_voice@training.voice
  - /adapt/network/_ivectors@_here_
  - _self_

ivectors:
  size: 24
least_confidence: null
training:
  frozen: true
