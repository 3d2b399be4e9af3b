_target_: lightning.pytorch.Trainer
accelerator: auto  # CUDA when present, and otherwise the CPU
devices: 1
logger: false
