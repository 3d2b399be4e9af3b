_target_: lightning.pytorch.Trainer
accelerator: auto  # CUDA when present
devices: 1
logger: false
