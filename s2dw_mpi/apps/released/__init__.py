"""The applications' earlier signatures, as thin adapters to the present ones."""
