defaults:
  - /adapt/network/eigenvoice@_here_
  - /adapt/network/nmf@_here_
  - _self_

name: eigenvoice_nmf
