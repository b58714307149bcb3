"""Whole fronts, their error bound, and choosing a point (private)."""
