"""Seeded random convex problems, checked against CVXPY. Run ``python -m stress --help``."""
