"""The searches that families share, and the scorers that steer them."""
