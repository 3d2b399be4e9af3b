defaults: [speaker, _self_]

_target_: adapt.data.ListEnrollment
name: list
supervised: true
sources: enroll.list  # the utterances to enrol on, in the folder of the test split
targets: eval.list  # those to score
