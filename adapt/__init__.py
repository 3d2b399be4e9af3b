"""Speaker and noise adaptation for speech recognition in PyTorch."""
