# @package _global_
# `networks`, and the methods that may need more than the prior holds. Run it with train.py.
defaults: [networks, _self_]

hydra:
  sweeper:
    params:
      adapt: network/auto,network/basis_cmllr,network/eigenvoice,network/eigen_mllr,network/nmf,network/eigenvoice_nmf,tune,network/map,network/ivector_rdlt,network/rdlt_ivector_joint
