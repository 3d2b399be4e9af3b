"""The small optimisations and linear systems that give each speaker an estimate."""
