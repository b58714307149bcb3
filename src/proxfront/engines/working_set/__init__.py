"""The working-set engine: a dual Newton method around coordinate descent (private)."""
