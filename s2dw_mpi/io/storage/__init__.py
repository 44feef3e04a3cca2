"""Bytes on a shared file system: locks, outputs, MPI-IO, checksums and journals."""
