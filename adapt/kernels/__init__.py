"""Hot loops. Each has a plain torch form (any device, differentiable) and a compiled CPU form."""
