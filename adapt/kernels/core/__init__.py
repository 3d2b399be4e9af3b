"""Dispatch, threads and memory layouts, and what the compiled forms are built from."""
