"""Check an installed proxfront on the paper's Example 1: python check_install.py RESULTS

RESULTS is the folder that `proxfront solve examples/demo.toml` wrote.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import proxfront as pf


def cost(x):
    return np.sum(x**4) + np.maximum((x[0] - 2) ** 2 + (x[1] + 2) ** 2, x[0] ** 2 + 8 * x[1])


def wear(x):
    return np.sum((x - 5) ** 4) + np.maximum(5 * x[0] + x[1], x @ x)


package, results = Path(pf.__file__).resolve().parent, Path(sys.argv[1])
assert package.is_relative_to(Path(sys.prefix).resolve()), f"{package} is not an installed copy"
assert (package / "py.typed").is_file()

problem = pf.Problem([cost, wear], n_var=2, start_box=(-3, 7), convex=True)
point = pf.minimize(problem, [3.7990, 1.8743], tol=1e-5)
assert point.success, point.message
assert_allclose(point.x, [2.9912, 3.0017], atol=1e-4)

front = pf.load(results / "front.npz")
assert front.complete, front.message
assert len(front) == 100
assert front.gap < 1e-3
assert_allclose(front.F, [[cost(x), wear(x)] for x in front.X])
assert_allclose(front.F[0, 0], 3.6867, atol=1e-4)
assert "plotly" in (results / "report.html").read_text(encoding="utf-8")

for arguments, exit_code in [(["solve"], 2), (["solve", "--help"], 0)]:
    command = [sys.executable, "-m", "proxfront", *arguments]
    answer = subprocess.run(command, capture_output=True, text=True)
    assert answer.returncode == exit_code, answer.stderr
    assert (answer.stdout + answer.stderr).startswith("Usage: proxfront solve"), answer.stderr

print(f"proxfront {pf.__version__} solves Example 1 on Python {sys.version.split()[0]}.")
