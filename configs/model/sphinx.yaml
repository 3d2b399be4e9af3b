_target_: adapt.cli.gmm_models.SphinxGmm
name: sphinx
folder: ???  # the one with mdef and means

# Methods learn how speakers differ from this. null leaves the model as it is.
mean_voice:
  _target_: adapt.recipes.foreign.experiment.MeanVoice
  prior_frames: 20
  rounds: 2
  iterations: 2
