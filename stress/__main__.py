"""Run the campaign, and print each finding with its seed."""

import argparse
import queue
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from stress.campaign import CHECKS, checks_of, examine
from stress.families import FAMILIES, family_of
from stress.findings import HONEST, UNSOLVED, Finding
from stress.worker import Worker, timed


def _read_options():
    parser = argparse.ArgumentParser(prog="python -m stress", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=5000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=CHECKS, help="give every seed this check, and no other")
    families = sorted({family.family for family in FAMILIES})
    parser.add_argument("--family", choices=families, help="skip the seeds of other families")
    parser.add_argument("--engine", help="force this engine")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each seed")
    parser.add_argument("--processes", type=int, default=2)
    return parser.parse_args()


def _examine_in_worker(seed, idle_workers, options):
    worker = idle_workers.get()
    job = partial(timed, examine, seed, options.only, options.engine)
    try:
        return worker.run(job, options.time_limit)
    except TimeoutError:
        finding, seconds = Finding(UNSOLVED, "out of time"), options.time_limit
    except BrokenProcessPool:
        finding, seconds = Finding("crash", "the process died"), 0.0
    finally:
        idle_workers.put(worker)
    checks = [options.only] if options.only else checks_of(seed)
    return {check: [finding] for check in checks}, seconds


def _examine_all(seeds, options):
    workers, idle_workers = [Worker() for _ in range(options.processes)], queue.SimpleQueue()
    for worker in workers:
        idle_workers.put(worker)
    threads = ThreadPoolExecutor(options.processes)
    try:
        job = partial(_examine_in_worker, idle_workers=idle_workers, options=options)
        yield from threads.map(job, seeds)
    finally:
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


def _print_tallies(title, tallies):
    print(f"\n{title}")
    for name, tally in sorted(tallies.items()):
        print(f"  {name:<16}", ", ".join(f"{n:,} {kind}" for kind, n in tally.most_common()))


def main():
    options, started = _read_options(), time.perf_counter()
    seeds = range(options.first, options.first + options.count)
    seeds = [seed for seed in seeds if options.family in (None, family_of(seed).family)]
    by_check, by_family, times = defaultdict(Counter), defaultdict(Counter), {}
    for seed, (findings, seconds) in zip(seeds, _examine_all(seeds, options), strict=True):
        family, times[seed] = family_of(seed).family, seconds
        for check, found in findings.items():
            details = dict(found)  # one of each kind
            for tally in (by_check[check], by_family[family]):
                tally.update(["in all", *(details or ["passed"])])
            for kind, detail in details.items():
                print(f"seed {seed} ({family}), {check}: {kind}: {detail:.200}", flush=True)
    _print_tallies("By check", by_check)
    _print_tallies("By family", by_family)
    if times:
        slowest = max(times, key=times.get)
        print(
            f"\n{time.perf_counter() - started:.0f} s in all. With its checks, a seed took "
            f"{sum(times.values()) / len(times):.2f} s, and seed {slowest} {times[slowest]:.1f} s."
        )
    kinds = {kind for tally in by_check.values() for kind in tally}
    sys.exit(bool(kinds - HONEST - {"in all", "passed"}))


if __name__ == "__main__":
    main()
