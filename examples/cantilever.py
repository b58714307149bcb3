"""A stepped steel cantilever: its mass against its deflection under the worst of three loads."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import NonlinearConstraint

import proxfront as pf

LENGTH, WIDTH, SEGMENTS = 2.0, 0.04, 10  # metres; the variables are the segments' heights
MODULUS, DENSITY, ALLOWED_STRESS = 210e9, 7850, 160e6  # Pa, kg/m^3, Pa

edges = np.linspace(0, LENGTH, SEGMENTS + 1)
step = LENGTH / SEGMENTS


def moments(position):
    """Bending moments, a row a load: 2 kN at the tip, 2.8 kN/m all along, 2 kN m at the tip."""
    arm = LENGTH - position
    return np.array([2000 * arm, 2800 * arm**2 / 2, np.full_like(arm, 2000)])


def work(position):
    return moments(position) * (LENGTH - position)


# Unit-load method: the tip deflects by the integral of M(s) (L - s) / (E I), I = w h^3 / 12.
simpson = step / 6 * (work(edges[:-1]) + 4 * work(edges[:-1] + step / 2) + work(edges[1:]))
flexibility = 12 * simpson / (MODULUS * WIDTH)


def mass(height):
    return DENSITY * WIDTH * step * np.sum(height)


def worst_deflection(height):
    return 1000 * np.max(flexibility @ height**-3)


def worst_stress(height):
    """Over all loads and segments. A segment's largest moment is at its inner edge."""
    return np.max(6 * moments(edges[:-1]) / (WIDTH * height**2))


problem = pf.Problem(
    {"mass (kg)": mass, "worst deflection (mm)": worst_deflection},
    n_var=SEGMENTS,
    bounds=(0.02, 0.16),
    constraints=[NonlinearConstraint(worst_stress, -np.inf, ALLOWED_STRESS)],
    convex=True,
)
front = pf.pareto_front(problem, 40)
designs = {
    "lightest": front.best("mass (kg)"),
    "knee": front.knee(),
    "lightest within 2 mm": front.best("mass (kg)", at_most={"worst deflection (mm)": 2}),
}
print(front, end="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
front.plot(left)
for (name, design), color in zip(designs.items(), ["C1", "C2", "C3"], strict=True):
    print(f"{name}: {design.fun[0]:.1f} kg, {design.fun[1]:.2f} mm")
    left.plot(*design.fun, "o", color=color, markersize=9)
    right.stairs(1000 * design.x, edges, color=color, linewidth=2, label=name)
right.set(xlabel="distance from the wall (m)", ylabel="height (mm)")
right.legend()
figure.savefig("cantilever.png")
print("\nSaved cantilever.png")
