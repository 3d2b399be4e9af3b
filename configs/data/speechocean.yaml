defaults: [kaldi, _self_]

_target_: adapt.data.Speechocean
name: speechocean
url: https://www.openslr.org/resources/101/speechocean762.tar.gz
sha256: 876c34b828c2ebcc35ba2ff1ba5947d50e6b0162fc4a4af91db0942422b3bdd5
tuned:
  lm_weight: 19
  word_penalty: -0.25
  beam: 11
