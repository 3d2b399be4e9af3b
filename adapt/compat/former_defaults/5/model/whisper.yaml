defaults:
  - /_search@_here_
  - _self_
  - override /adapt@_global_.adapt: tune

_target_: adapt.cli.network_models.Whisper
name: whisper
source: openai/whisper-tiny  # a name on the Hugging Face Hub, or a folder
prior: null  # start from the mean voice that adapt=mean_voice wrote there
language: null  # such as en; otherwise that of the corpus, or else it is detected
