"""Hot loops. Each has a plain torch form, for any device, and tuned forms in `cpu` and `cuda`."""
