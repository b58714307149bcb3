"""One sparse linear model for two groups of patients, on scikit-learn's diabetes data."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

import proxfront as pf

PENALTY = 0.08

patients = load_diabetes(as_frame=True, scaled=False).frame
sex = patients.pop("sex")
patients /= patients.std()

objectives = {}
for code, group in patients.groupby(sex):
    features = group - group.mean()  # each group has its own intercept
    progression = features.pop("target")
    objectives[f"loss for sex {code:.0f}"] = (
        pf.SquaredLoss(features, progression) + PENALTY * pf.L1()
    )

problem = pf.Problem(objectives)
front = pf.pareto_front(problem, 40)
# The model whose larger regret, against each group's own best model, is least.
balanced = pf.attain(problem, goal=front.F.min(axis=0))
print(front, "The model of least regret:", balanced, sep="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
front.plot(left).plot(*balanced.fun, "r*", markersize=12, label="least regret")
left.legend()
front.plot_variables(right).set_ylabel("coefficient")
figure.savefig("two_groups.png")
print("\nSaved two_groups.png")
