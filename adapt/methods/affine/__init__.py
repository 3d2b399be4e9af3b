"""Methods that give each speaker one affine transform of the features."""
