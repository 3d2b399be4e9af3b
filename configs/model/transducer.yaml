defaults:
  - /_search@_here_
  - _network
  - _self_
  - override /adapt@_global_.adapt: tune_transducer

_target_: adapt.cli.network_models.Transducer
name: transducer
source: nvidia/parakeet-tdt-0.6b-v3  # a name on the Hugging Face Hub, or a folder
