"""Each job beside Kaldi, the PyPI peers and its bare matrix product. See `__main__`."""
