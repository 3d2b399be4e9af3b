"""The stages of training and evaluation, and the Lightning modules that run their passes."""
