_target_: lightning.pytorch.loggers.TensorBoardLogger
save_dir: ${run}/logs
default_hp_metric: false
