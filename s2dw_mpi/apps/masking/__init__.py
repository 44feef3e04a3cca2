"""Sky masks, carried into wavelet space."""
