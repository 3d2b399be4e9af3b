defaults:
  - _network
  - _self_
  - override /adapt@_global_.adapt: tune_ctc

_target_: adapt.cli.network_models.Ctc
name: ctc
source: facebook/wav2vec2-base-960h  # a name on the Hugging Face Hub, or a folder
