"""The splitting engine, for ``Prox`` terms (private)."""
