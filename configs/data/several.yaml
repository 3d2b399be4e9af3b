defaults: [kaldi, _self_]

_target_: adapt.data.SeveralCorpora
name: several
corpora: {}  # by name; data=[speechocean,an4] fills it
