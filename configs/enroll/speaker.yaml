_target_: adapt.data.SpeakerEnrollment
name: speaker
supervised: false
silence_weight: 0.0
rounds: 1
