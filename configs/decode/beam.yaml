_target_: adapt.search.decoder.Decoder
lm_weight: ${data.tuned.lm_weight}
word_penalty: ${data.tuned.word_penalty}
beam: ${data.tuned.beam}
max_active: 7000
lattice_beam: null  # with a number, also report the oracle error rate and depth of lattices
