defaults:
  - common
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: ???
source: null
profile: null
prior: null
format: null
quantize: null
pin_language: true

hydra:
  help:
    header: |
      adapt export --source MODEL --profile PROFILE --out FOLDER

      Write a network with a speaker's profile in it.

        --prior       the one that the profile stands on, if any
        --format      transformers, which is the default; peft; ct2 for faster-whisper; ggml for whisper.cpp
        --quantize    for ct2 and ggml: float32, int8 or, by default, float16

      Without --source, write the features and the method of a model in --run, as a frontend.
