defaults:
  - common
  - sweep
  - _self_
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

test: true

hydra:
  help:
    header: Train the stages that `run` lacks, then print the unadapted and adapted word error rate.
