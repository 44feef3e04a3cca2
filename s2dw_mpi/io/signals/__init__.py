"""Maps, a_lm, spectra and beams. Each format has a file, and `formats.py` lists them."""
