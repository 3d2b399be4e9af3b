"""Graphs, alignment and decoding. Search sees only a graph and per-frame state scores."""
