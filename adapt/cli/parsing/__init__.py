"""From a command line as it is typed to the overrides that Hydra takes."""
