"""What the torch form and the compiled form of the ascent in a basis must agree on."""

ROUNDING = 1e-2  # frames; posteriors sum to a whole number of frames only nearly
NEWTON_STEPS = 3
