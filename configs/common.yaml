defaults:
  - _self_
  - data: demo
  - features: mfcc
  - model: sat
  - adapt: cmllr
  - enroll: speaker
  - decode: beam
  - trainer: default

seed: 0
run: runs/${data.name}
out: ${run}/results/${model.name}-${adapt.name}-${enroll.name}

# Everything that is written goes to `run` and `out`.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${run}/sweeps
    subdir: .
  help:
    template: |
      ${hydra.help.header}
      Choose with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Change any setting with KEY=VALUE:

      $CONFIG
