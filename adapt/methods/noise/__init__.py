"""Methods against noise: missing features, and mean and variance normalisation in classes."""
