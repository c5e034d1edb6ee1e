"""Training GMM-HMMs."""
