defaults:
  - common
  - sweep
  - _self_
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  help:
    header: Recognise `data.test` with a model from `run`; write hyp.txt and results.json to `out`.
