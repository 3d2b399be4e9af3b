# A network of any family. Its default method is that family's.
defaults:
  - /_search@_here_
  - _network
  - _self_

_target_: adapt.cli.network_models.Network
name: network
source: ???  # a name on the Hugging Face Hub, or a folder
