_target_: adapt.methods.Rdlt
name: rdlt
enroll_rounds: 3  # the default of enroll.rounds, which only matters with CMLLR
regions: 32
groups: 7  # of context frames: 1, 3, 5 or 7
cmllr: ${oc.select:model.speaker_adaptive,false}
training:
  _target_: adapt.methods.SequenceSettings
  criterion: mpe  # mpe, mpfe, smbr or mmi
  acoustic_scale: 0.03
  boost: 0.5
  rounds: 1  # each makes new lattices
  epochs: 3
  learning_rate: 0.0006
  weight_decay: 0
  indirect: true
  lm_weight: 20.0  # this and the rest are for making lattices
  beam: 10
  lattice_beam: 8
  links: 25
