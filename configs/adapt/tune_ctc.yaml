defaults:
  - tune
  - suta@untranscribed
  - _self_

name: tune_ctc
untranscribed:
  epochs: 2
  learning_rate: 0.001
  convolutions: false
