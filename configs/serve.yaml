defaults:
  - command
  - _search
  - _limits
  - _help
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

source: ???
profiles: profiles
port: 8000
host: 127.0.0.1
token: ${oc.env:ADAPT_TOKEN,null}
prior: null
teacher: null
device: auto
dtype: auto

hydra:
  help:
    template: |
      Serve a page to record, train and dictate, and OpenAI's protocol for transcription.

      source    a Whisper or CTC model, as a folder or a name on the Hugging Face Hub
      profiles  the folder of the speakers, with one profile in each subfolder
      host      any other than this machine's own needs a token
      token     a secret that clients give as their API key; by default ADAPT_TOKEN
      prior     what adapt-train learnt for this model from many speakers
      teacher   a larger model, to write the transcripts that dropped files lack
      dtype     auto, float32, bfloat16 or float16
      ${hydra.help.header}
      $CONFIG
