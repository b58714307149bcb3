"""Batches of runs, on threads and executors (private)."""
