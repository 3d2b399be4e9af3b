"""Passes over data under Lightning, the processes that share them, and the run folder."""
