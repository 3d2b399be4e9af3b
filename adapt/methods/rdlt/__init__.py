"""iVectors, and region dependent linear transforms."""
