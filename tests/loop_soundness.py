"""Seeded loops with delays, uncertain blocks or any diagram, against the oracle over frequency.

python tests/loop_soundness.py {delays,blocks,diagrams} --cases 1000 [--first 0] [--jobs 2]
"""

import argparse
import copy
import json
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import frequency_oracle as oracle
from random_loops import FAMILIES

import certune
from certune.io.formats.problem_file import read_problem
from certune.io.formats.result_file import read_result, write_result


def run_case(family, seed):
    """The status, and what is wrong with the result, if anything. One case in 50 is a design."""
    problem, denominators = FAMILIES[family](seed)
    settings = {"jobs": 1, "time_limit": 60, "gap": 0.02}
    try:
        task = read_problem(copy.deepcopy(problem), None)
        if seed % 50 == 49:
            result = certune.design(task, options={"effort": 0.02}, **settings)
        else:
            result = certune.analyze(task, **settings)
    except certune.InputError as error:
        return "refused", str(error)
    stored = json.loads(json.dumps(write_result(result)))
    if result.proved:
        if not certune.verify(read_result(stored)):
            return "proved", "its file does not verify"
        return "proved", oracle.false_claims(problem, denominators, stored, seed) or None
    if result.status == "violated" and not oracle.fails_where_named(problem, denominators, stored):
        return "violated", f"the oracle finds it stable: {result.message}"
    return result.status, None


def timed_case(family, seed):
    start = time.process_time()
    return *run_case(family, seed), time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds, counts, faults = range(arguments.first, arguments.first + arguments.cases), Counter(), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        outcomes = pool.map(partial(timed_case, arguments.family), seeds)
        for seed, (status, fault, seconds) in zip(seeds, outcomes, strict=True):
            counts[status] += 1
            faults += bool(fault)
            if fault or status not in ("proved", "violated") or seconds > 8:
                print(f"case {seed}: {status} in {seconds:.1f} s", fault or "", flush=True)
    print(f"{dict(counts)}; {faults} faults in {len(seeds)} cases")
    raise SystemExit(bool(faults))
