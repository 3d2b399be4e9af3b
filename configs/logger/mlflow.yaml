# @package _global_
logger:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  save_dir: ${run}/logs/mlflow  # unless MLFLOW_TRACKING_URI names a server
  experiment_name: ${data.name}

hydra:
  job:
    env_set:
      MLFLOW_ALLOW_FILE_STORE: "true"  # Its alternative, SQLite, is unsafe on a shared file system.
      MLFLOW_DISABLE_TELEMETRY: "true"
