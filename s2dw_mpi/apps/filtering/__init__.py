"""Keeps a band of wavelengths of a field, and optionally one orientation."""
