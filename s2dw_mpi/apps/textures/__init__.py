"""Scattering covariances, which summarise the texture of a field."""
