defaults:
  - override /adapt@_global_.adapt: tune_ctc

_target_: adapt.cli.network_models.Ctc
name: ctc
source: facebook/wav2vec2-base-960h  # a name on the Hugging Face Hub, or a folder
prior: null  # start from the mean voice that adapt=mean_voice wrote there
language: null  # en chooses the English normaliser; otherwise that of the corpus
