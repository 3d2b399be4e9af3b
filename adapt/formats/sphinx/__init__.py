"""The files of a CMU Sphinx model."""
