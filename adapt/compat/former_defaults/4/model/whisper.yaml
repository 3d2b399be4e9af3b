defaults:
  - override /adapt@_global_.adapt: tune

_target_: adapt.cli.network_models.Whisper
name: whisper
source: openai/whisper-tiny  # a name on the Hugging Face Hub, or a folder
prior: null  # start from the mean voice that adapt=mean_voice wrote there
language: null  # such as en; otherwise that of the corpus, or else it is detected
fast: true  # whether an adapted model skips most of the padding; the stock model never does
guard: false  # whether repetition loops are cut, and silence gives no words
beams: null  # of the search, in both rows; null is 5 with a mean voice or an adapted source, or else 1
