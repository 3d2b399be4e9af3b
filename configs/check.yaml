defaults:
  - common
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

speech: null  # one folder or manifest, instead of the splits of `data`
allow_commands: false  # for `speech`

hydra:
  help:
    header: |
      adapt check [SPEECH]

      Read that folder or manifest, or else the corpus of --data, and list its hours, speakers and problems.
