# For examples/neural.py. The model of `model` gives the states, their alignment and the graph.
defaults:
  - common
  - sweep
  - _self_
  - override adapt: rdlt_ivector_joint
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

inputs: frozen  # plain: mean-normalised features; frozen: the frontend; tuned: trained with the network
# The frontend is the run's `adapt`, exported, unless one of these is set.
frontend: null  # a folder
steps: null  # to fit on the training audio alone, such as [basis_cmllr]
kind: mfcc  # or fbank: the features of inputs=plain and of `steps`
pool: true  # whether a speaker's utterances adapt together; false also means enroll=utterance
network:
  seed: 0
  width: 128
  epochs: 4
  learning_rate: 0.005
  tuned_epochs: 1  # the last ones, in which inputs=tuned trains the frontend too
  frontend_rate: 0.0005
lm_weights: {plain: 12, frozen: 9, tuned: 9}  # the best on speechocean762 dev
decode:
  lm_weight: ${lm_weights.${inputs}}
  word_penalty: 0
out: ${run}/results/neural-${inputs}-${network.seed}

hydra:
  help:
    header: Train a small neural acoustic model behind a frontend, and recognise `data.test`.
