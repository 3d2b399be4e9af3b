defaults:
  - /_search@_here_
  - _network
  - _self_
  - override /adapt@_global_.adapt: tune

_target_: adapt.cli.network_models.Whisper
name: whisper
source: openai/whisper-tiny  # a name on the Hugging Face Hub, or a folder
