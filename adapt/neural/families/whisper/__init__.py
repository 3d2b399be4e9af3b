"""Whisper, of any size and language."""
