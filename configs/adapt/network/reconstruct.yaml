defaults:
  - /adapt/reconstruct@_here_
  - _self_

clusters: 5
clean_snr: 20
residue: 0.45  # the share of the noisy sound that is kept
