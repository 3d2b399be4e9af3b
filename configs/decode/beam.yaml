_target_: adapt.search.decoder.Decoder
lm_weight: ${data.tuned.lm_weight}
word_penalty: ${data.tuned.word_penalty}
beam: ${data.tuned.beam}
max_active: 7000
rescoring_beam: 6  # of the lattices that a model beyond data.lm_ngrams rescores; null for none
lattice_beam: null  # with a number, also report the oracle error rate and depth of lattices
