# @package _global_
defaults:
  - /adapt@adapt.first: vtln
  - /adapt@adapt.second.eigenvoices: eigenvoice
  - /adapt@adapt.second.nmf: nmf
  - override /adapt: none

adapt:
  _target_: adapt.methods.Series
  name: eigenvoice_nmf
  first:
    canonical: true
  second:
    _target_: adapt.methods.EigenvoiceNmf
    eigenvoices:
      size: ${latent_vectors}
      refinements: 0
      prior_weight: 0
    nmf:
      size: ${latent_vectors}
      prior_frames: 0
