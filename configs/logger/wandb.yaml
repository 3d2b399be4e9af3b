# @package _global_
logger:
  _target_: lightning.pytorch.loggers.WandbLogger
  save_dir: ${run}/logs
  project: ${oc.env:WANDB_PROJECT,adapt}
  group: ${data.name}
  mode: ${oc.env:WANDB_MODE,offline}  # online sends the run while it goes on
  resume: null
  settings:
    console: "off"  # Warnings may quote transcripts.
    quiet: true
    x_disable_stats: true  # false adds the load of the processors and GPUs

hydra:
  job:
    env_set:
      WANDB_ERROR_REPORTING: "false"
