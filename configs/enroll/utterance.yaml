defaults: [speaker, _self_]

_target_: adapt.data.UtteranceEnrollment
name: utterance
