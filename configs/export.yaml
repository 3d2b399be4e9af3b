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
      adapt export --profile PROFILE --out FOLDER

      Write a network with a speaker's profile in it.

        --source      the model; by default that of the profile
        --prior       the one that the profile stands on, if any
        --format      transformers, which is the default; peft; ct2 for faster-whisper; ggml for
                      whisper.cpp; onnx for the apps that run Parakeet
        --quantize    float32 or int8; by default float16 for ct2 and ggml, and int8 for onnx

      Without --source and --profile, write the features and the method of a model in --run, as a frontend.
