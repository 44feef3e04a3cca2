"""Denoising, deconvolution and the filling of gaps."""
