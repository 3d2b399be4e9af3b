"""Methods that move a model's means or weights."""
