"""What several applications share: moments, priors, shrinkage and simulated skies."""
