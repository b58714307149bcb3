"""A battery's profit against the emissions that it avoids, hour by hour over a year."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import proxfront as pf

HOURS, POWER, CAPACITY, EFFICIENCY = 8760, 1.0, 4.0, 0.95  # MW, MWh, and each way

# Simulated: prices peak in the evening, and the grid is cleanest at noon.
rng, day = np.random.default_rng(0), 2 * np.pi * np.arange(HOURS) / 24
price = 60 + 25 * np.cos(day - 4.7) + 10 * rng.standard_normal(HOURS)  # per MWh
carbon = 0.3 + 0.1 * np.cos(day) + 0.04 * rng.standard_normal(HOURS)  # tonnes per MWh

# x is each hour's charge, then its discharge, and then the energy stored at its end.
each, none = sparse.eye_array(HOURS), np.zeros(HOURS)
gain = each - sparse.eye_array(HOURS, k=-1)
balance = sparse.hstack([EFFICIENCY * each, -each / EFFICIENCY, -gain])
problem = pf.Problem(
    {
        "profit": pf.Maximize(pf.Linear(np.r_[-price, price, none])),
        "avoided": pf.Maximize(pf.Linear(np.r_[-carbon, carbon, none])),
    },
    bounds=(0, np.repeat([POWER, POWER, CAPACITY], HOURS)),
    constraints=[LinearConstraint(balance, 0, 0)],
)
front = pf.pareto_front(problem, 15)
print(front)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(*front.F.T, "o-", color="gray")
for row, label in ((0, "most profit"), (7, "between"), (-1, "least emissions")):
    left.plot(*front.F[row], "o", markersize=10)
    right.plot(front.X[row, 2 * HOURS :].reshape(-1, 24).mean(axis=0), label=label)
left.set(xlabel="profit in the year", ylabel="tonnes of CO₂ avoided", title="The front")
right.set(xlabel="hour", ylabel="MWh stored", title="The average day", ylim=(0, 4.8))
right.legend(ncols=3, loc="upper center")
figure.savefig("battery.png")
print("\nSaved battery.png")
