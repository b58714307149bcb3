"""Denoise an image: closeness to the noisy pixels against total variation."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import proxfront as pf

SIDE, NOISE = 64, 0.15

v, u = np.mgrid[:SIDE, :SIDE] / SIDE
clean = 0.2 + 0.6 * (np.hypot(u - 0.35, v - 0.4) < 0.22)
clean[(abs(u - 0.7) < 0.17) & (abs(v - 0.7) < 0.15)] = 0.55
noisy = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)

step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIDE - 1, SIDE))
each = sparse.eye_array(SIDE)
neighbours = sparse.vstack([sparse.kron(each, step), sparse.kron(step, each)])
problem = pf.Problem(
    {
        "error": pf.SquaredLoss(sparse.eye_array(SIDE**2), noisy.ravel()),
        "variation": pf.L1(matrix=neighbours),
    }
)
front = pf.pareto_front(problem, 12)
# The smoothest image that differs from the data by no more than the noise does.
choice = front.best("variation", at_most={"error": NOISE**2})
print(front, f"Chosen: {choice.fun}", sep="\n\n")

figure, (left, *pictures) = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
left.plot(*front.F.T, "o-", color="gray")
left.plot(*choice.fun, "r*", markersize=14, label="chosen")
left.set(xlabel="mean squared error", ylabel="total variation", title="The front")
left.legend()
for axes, image, title in zip(pictures, (noisy, choice.x), ("Noisy", "Chosen"), strict=True):
    axes.imshow(image.reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("denoising.png")
print("\nSaved denoising.png")
