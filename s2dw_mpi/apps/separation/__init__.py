"""Combines frequency channels into a map of one component, by a needlet ILC."""
