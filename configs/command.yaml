# What all commands share. They write only where their own settings say.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: .
  help:
    template: |
      ${hydra.help.header}
      Choose with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Change any setting with KEY=VALUE:

      $CONFIG
