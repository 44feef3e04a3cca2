"""Who owns what, what that costs, and how ranks talk. Nothing here is public."""
