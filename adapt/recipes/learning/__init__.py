"""Training a method for a GMM-HMM: by its own `fit`, on lattices, or through its enrolment."""
