"""The parts of recognition that no family of networks owns: speech, word lists and word times."""
