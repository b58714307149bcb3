"""The splitting engine: the method of multipliers around another engine (private)."""
