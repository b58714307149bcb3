"""Lowered functions: sums of smooth parts and of convex nonsmooth parts (private)."""
