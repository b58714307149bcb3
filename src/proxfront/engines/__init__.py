"""The direction-finding subproblem and its engines (private)."""
