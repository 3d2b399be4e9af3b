defaults: [speaker, _self_]

_target_: adapt.data.CrossEnrollment
name: cross
supervised: true
utterances: 10
