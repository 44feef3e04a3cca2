"""Coefficient files, in our HDF5 format and in S2DW's."""
