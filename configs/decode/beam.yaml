_target_: adapt.search.decoder.Decoder
lm_weight: ${data.tuned.lm_weight}
word_penalty: ${data.tuned.word_penalty}
beam: ${data.tuned.beam}
max_active: 7000
