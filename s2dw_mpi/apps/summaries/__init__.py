"""Moments and histograms of wavelet coefficients."""
