# What the commands share that take any model as their `source`.
source: ???
speech: ???
out: ???
language: null
lexicon: null
prior: null
profile: null
words: null
dtype: auto
lm: null
graph: null
mfcc: null
allow_commands: false
decode:
  _target_: adapt.search.Decoder
  lm_weight: 12
  beam: 13
  max_active: 7000
