"""Denoising, deconvolution and the filling of gaps.

`denoising` and `deconvolution` each pass a signal through these stages, in this order:

    problem           the data, their gaps and their noise, in the forms that the stages need
    linear            the Wiener filter, which is the best estimate of a Gaussian signal
    non_gaussianity   how far from Gaussian each depth is
    sparse            the estimate from shrinking wavelet coefficients (`thresholding` under a beam)
    blend             the two estimates, joined depth by depth
    detail            what a map holds above the wavelets' band limit
"""
