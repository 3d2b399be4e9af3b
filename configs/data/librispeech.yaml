defaults: [kaldi, _self_]

_target_: adapt.data.Librispeech
name: librispeech
