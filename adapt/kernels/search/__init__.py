"""Walks through graphs, lattices and decision trees."""
