"""What a problem file may ask for. Each limit is far above real use, and is checked early."""

PROBLEM_BYTES = 2_000_000
CELLS = 25_000_000  # numbers in any array that a formula builds
FORMULA_LENGTH = 20_000
NESTING = 50  # each level costs several of Python's 1,000 stack frames
EXPONENT = 100
VARIABLES = 100_000
OBJECTIVES = 50
PIECES = 5_000  # entries of a vector that must be handled one by one
