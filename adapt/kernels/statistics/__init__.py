"""Sums over frames, and sparse products."""
