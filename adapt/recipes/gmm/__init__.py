"""Training a GMM-HMM, and recognising with it."""
