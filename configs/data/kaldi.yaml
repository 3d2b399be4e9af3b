_target_: adapt.data.KaldiCorpus
name: kaldi
root: null
train: train
test: test
dev: null  # where RDLT training stops; otherwise the folder `dev`, if there is one
lexicon: null  # lexicon.txt, or the corpus's own
lm: null  # an ARPA file; otherwise the corpus's own, or a bigram of the training text
lm_text: null  # or plain text, such as books, to estimate a language model from
lm_order: 3  # of that model
lm_ngrams: 300000  # the most in the graph, beside single words; a larger model rescores lattices
allow_commands: false  # run the shell commands in wav.scp

# Defaults for the model and decode groups, which suit a few hours of speech.
tuned:
  states: 900
  gaussians: 7000
  lm_weight: 15
  word_penalty: 0
  beam: 12
