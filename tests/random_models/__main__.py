"""Try a range of seeds, print each fault, and count the outcomes. The exit status is 1 if there was a fault."""

import argparse
import sys
import time
import traceback
from collections import Counter

from .cases import case_of
from .comparisons import ENTRY_POINTS, OUTCOMES, WRONG, Trial, Verdict


def _verdict(trial, entry_point):
    try:
        return trial.verdict(entry_point)
    except Exception:
        return Verdict(WRONG, traceback.format_exc())


def main():
    parser = argparse.ArgumentParser(prog="python -m random_models", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, nargs="?", help="the seed after the last; by default one seed is tried")
    parser.add_argument("--only", nargs="+", choices=ENTRY_POINTS, default=ENTRY_POINTS, help="the functions to try")
    parser.add_argument("--verbose", action="store_true", help="print every outcome, with its processor time")
    options = parser.parse_args()
    counts, faults = Counter(), 0
    for seed in range(options.first, options.stop or options.first + 1):
        trial = Trial(case_of(seed))
        for entry_point in options.only:
            began = time.process_time()
            verdict = _verdict(trial, entry_point)
            counts[entry_point, verdict.outcome] += 1
            faults += verdict.is_fault
            if verdict.is_fault or options.verbose:
                print(f"{seed} {entry_point}: {verdict.outcome} ({time.process_time() - began:.2f} s)", flush=True)
            if verdict.is_fault:
                print(f"  {verdict.detail}\n{trial.case}\n", flush=True)
    print(f"{'':14}", *(f"{outcome:>16}" for outcome in OUTCOMES))
    for entry_point in options.only:
        print(f"{entry_point:14}", *(f"{counts[entry_point, outcome]:16}" for outcome in OUTCOMES))
    return int(faults > 0)


sys.exit(main())
