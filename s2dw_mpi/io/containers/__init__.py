"""FITS, HDF5, .npy and text as containers of numbers, whatever those numbers mean."""
