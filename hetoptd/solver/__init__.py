"""Fronts and plans."""
