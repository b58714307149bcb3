"""Run the campaign, and print each fault with its seed."""

import argparse
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from stress.checks import check_front, check_runs
from stress.problems import Case

OTHER_METHODS = ("quasi-newton", "accelerated", "gradient")
HONEST = {"unsolved", "unchecked", "rough weights"}


def examine(seed, only=None):
    """Newton on every seed; on every eleventh each, a front and the other methods as well."""
    checks = {"newton": check_runs, "front": check_front}
    checks |= {method: partial(check_runs, method=method) for method in OTHER_METHODS}
    extra = ["front", *OTHER_METHODS][seed % 11 :][:1]
    findings = {}
    for name in [only] if only else ["newton", *extra]:
        started = time.perf_counter()
        try:
            faults = checks[name](Case(seed, n_obj=2 + seed % 3 if name == "front" else None))
        except Exception as error:
            faults = [("crash", repr(error)[:200])]
        findings[name] = faults, time.perf_counter() - started
    return findings


def main():
    parser = argparse.ArgumentParser(prog="python -m stress", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=5000, help="how many problems")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=["newton", "front", *OTHER_METHODS])
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds, tallies = range(options.first, options.first + options.count), defaultdict(Counter)
    slowest = (0.0, 0)
    with ProcessPoolExecutor(options.processes) as pool:
        results = pool.map(partial(examine, only=options.only), seeds, chunksize=10)
        for seed, findings in zip(seeds, results, strict=True):
            for name, (faults, seconds) in findings.items():
                tallies[name].update(["problems", *{kind for kind, _ in faults}])
                slowest = max(slowest, (seconds, seed))
                for kind, detail in dict(faults).items():
                    print(f"seed {seed}, {name}: {kind}: {detail}", flush=True)
    for name, tally in tallies.items():
        print(f"{name}: {dict(tally)}")
    print("The slowest took {:.1f} s, CVXPY included (seed {}).".format(*slowest))
    sys.exit(any(set(tally) - HONEST - {"problems"} for tally in tallies.values()))


if __name__ == "__main__":
    main()
