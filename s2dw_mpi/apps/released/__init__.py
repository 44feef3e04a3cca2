"""The applications' earlier signatures, which keep working, as thin adapters to the present ones."""
