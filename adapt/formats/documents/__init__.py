"""The prose in a speaker's documents: without markup, code, addresses and quoted replies."""
