defaults: [rdlt_ivector_joint, _self_]

name: ivector_rdlt
regions: 128
groups: 0
training:
  learning_rate: 0.002
