"""From calls of NumPy on a stand-in for x to expressions."""
