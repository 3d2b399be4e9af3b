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
      Choose among:
      $APP_CONFIG_GROUPS

      Any other setting is changed alike, as in --data.root DIR or adapt.size=10.
      --cfg job lists them all, with the values that this command line gives them.
