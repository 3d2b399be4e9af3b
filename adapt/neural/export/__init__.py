"""Writing an adapted network in the files that other programs load."""
