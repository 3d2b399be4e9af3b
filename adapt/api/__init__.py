"""The product: a model that is loaded once, and profiles that say how speakers differ from it.

Its public names are those of `adapt` itself. It imports neither Hydra nor Lightning.
"""
