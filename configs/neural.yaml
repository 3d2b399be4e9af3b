# For examples/neural.py. The model of `model` gives the states, their alignment and the graph.
defaults:
  - common
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

inputs: frozen  # plain: mean-normalised features; frozen: the frontend; tuned: trained with the network
frontend: null  # a folder; otherwise `steps` are fitted on the training audio
steps: [basis_cmllr]
pool: false  # whether a speaker's utterances adapt together; not with inputs=tuned
network:
  seed: 0
  width: 192
  epochs: 5
  learning_rate: 0.004
  tuned_epochs: 1  # the last ones, in which inputs=tuned trains the frontend too
  frontend_rate: 0.0005
decode:
  lm_weight: 6
  word_penalty: 0
out: ${run}/results/neural-${inputs}-${network.seed}

hydra:
  help:
    header: Train a small neural acoustic model behind a frontend, and recognise `data.test`.
