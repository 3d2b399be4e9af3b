# @package _global_
defaults:
  - override /adapt: eigenvoice_nmf

adapt:
  second:
    eigenvoices:
      size: ${latent_vectors}
    nmf:
      size: ${latent_vectors}
