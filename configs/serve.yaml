defaults:
  - command
  - _search
  - _limits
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
      adapt serve

      Serve a page to record, train and dictate, and OpenAI's protocol for transcription.

        --source      a Whisper, Parakeet or CTC model, as a folder or a name on the Hugging Face Hub;
                      by default nvidia/parakeet-tdt-0.6b-v3
        --profiles    the folder of the speakers, with one profile in each subfolder (${profiles})
        --port        (${port})
        --host        any other than this machine's own needs a token (${host})
        --token       a secret that clients give as their API key; by default ADAPT_TOKEN
        --prior       what `adapt train` learnt for this model from many speakers
        --teacher     a larger model, to write the transcripts that dropped files lack
        --device      cpu or cuda; by default a GPU, if there is one
        --dtype       auto, float32, bfloat16, float16 or int8 (${dtype})
        --beams       how many unfinished transcripts the search keeps, up to 64 (${beams})
        --fast        whether Whisper skips most of the padding behind short speech (${fast})
        --guard       whether only speech is listened to, and repetition loops are cut (${guard})
        --limits.megabytes  of one upload (${limits.megabytes})
        --limits.minutes    of the audio in one upload (${limits.minutes})
        --limits.waiting    how many uploads may be under way at once (${limits.waiting})
