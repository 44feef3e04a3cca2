"""Maps of the power of a field at each depth, and of its relation to another field."""
