"""Programs that use the package, to read and to copy from."""
