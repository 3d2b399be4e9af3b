defaults:
  - command
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

frontend: ???
speech: ???
out: ???
what: features
format: ark
per: speaker
allow_commands: false

hydra:
  help:
    template: |
      Run the frontend in the folder `frontend` over `speech`, and write to the folder `out`.

      speech  a folder of recordings, whose subfolders are speakers, or a Kaldi data folder
      what    features, transforms or ivectors
      format  ark, for Kaldi's ark and scp, or npy
      per     speaker or utterance: what is adapted to

      $CONFIG
