"""Whether a map could be Gaussian, and where it is least so."""
