"""The method of moments: GMM, SMM and matching impulse responses."""
