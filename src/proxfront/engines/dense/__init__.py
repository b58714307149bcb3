"""The dense engine: an active-set and an interior-point method on the lifted form (private)."""
