"""Numba loops, imported on first use so that `import adapt.methods` does not load a compiler."""
