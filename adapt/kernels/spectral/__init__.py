"""Filterbank energies, and the removal of noise from them."""
