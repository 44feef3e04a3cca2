"""Maps, a_lm, spectra and beams.

A signal is read in two steps. On the root, a format's `probe` looks at the file's header and
returns a `Loader`, which says what the file holds. Then every rank has that loader read its own
part. Each format has a file in `formats/`.
"""
