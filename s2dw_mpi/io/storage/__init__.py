"""Bytes on a shared file system: claiming an output, MPI-IO, checksums and journals."""
