"""Pretrained networks of the transformers library, and the methods that adapt them."""
