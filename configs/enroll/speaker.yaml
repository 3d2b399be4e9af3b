_target_: adapt.data.SpeakerEnrollment
name: speaker
supervised: false
seconds: null  # a budget of speech, silence not counted
silence_weight: 0.0
rounds: ${oc.select:adapt.enroll_rounds,1}
