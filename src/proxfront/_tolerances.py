"""The tolerances that more than one module uses. All are relative."""

import sys

EPSILON = sys.float_info.epsilon
TINY = 1e-300  # stands in for 0 as a divisor; it is absolute, and leaves room below overflow
# A value's rounding error, against the sum of the magnitudes of the terms that make it up.
VALUE_NOISE = 1e-14
# A constraint holds if its violation is below this share of its terms. Engines aim far lower.
FEASIBILITY = 1e-9
# A point is stationary if the Lagrangian's gradient, and its duality gap, are below this share of
# their terms. Newton's method ends near 1e-13; first-order methods and cone programs need the room.
STATIONARITY = 1e-6
# In that test, terms that add nothing but their rounding error count at this share of their size.
ROUNDING_SHARE = 1e-6
# An eigenvalue of a matrix with a unit diagonal that rounding cannot explain.
CLEARLY_NEGATIVE = -1e-5
