"""Transducers, such as Parakeet: an encoder, a prediction network and their joint."""
