"""Pretrained networks as recognisers, and the training of their mean voice."""
