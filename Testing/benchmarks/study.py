"""Times `fshape atlas` on synthetic eyes as a whole process, and prints the accuracy beside each time.

python -m Testing.benchmarks.study [CASE ...] [--seed N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import lru_cache
from pathlib import Path

import fshape
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import accuracy

# For each case: how its eyes differ from the paper's study, and its flags.
CASES = {
    "study": ({}, ""),
    "one-thread": ({}, "--threads 1"),
    "no-signal": ({}, "--no-signal"),
    "free": ({}, "--method free"),
    "metamorphosis": ({}, "--model metamorphosis"),
    "h1": ({}, "--signal-metric h1"),
    "edges-ignored": ({}, "--partial"),
    "fine-template": ({}, "--template-vertices 50000"),
    "patch": ({"kind": "patch"}, ""),
    "patch-h1": ({"kind": "patch"}, "--signal-metric h1"),
    "wedge": ({"kind": "wedge"}, ""),
    "off-centre": ({"raw": True}, ""),
    "full-scans": ({"vertices": 130_000}, ""),
    "510-eyes": ({"count": 510}, ""),
}


@lru_cache(1)
def cohort(**options):
    eyes, folder = synthetic_eyes(**options), tempfile.TemporaryDirectory()
    for name, eye in eyes.items():
        eye.shape.save(Path(folder.name, f"{name}.vtp"))
    return eyes, folder


def timed(arguments):
    """Seconds and the peak memory in MB."""
    # Started from here, the process would inherit this one's peak memory, so a small one stands between.
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    started = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", between, sys.executable, "-m", "fshape", *arguments])
    return time.perf_counter() - started, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def run(case, seed):
    options, flags = CASES[case]
    eyes, folder = cohort(**{"count": 51, "vertices": 5000, "seed": seed} | options)
    with tempfile.TemporaryDirectory() as output:
        seconds, memory = timed(["atlas", folder.name, "-o", output, "--template-vertices", "5700", *flags.split()])
        atlas = fshape.load(output)
    print(
        f"{case:14}{seconds:6.1f} s{memory:6.0f} MB  {accuracy(atlas, eyes, options.get('kind', 'sector'))}", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {', '.join(CASES)}, or all")
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    fshape.register(*(eye.shape for eye in synthetic_eyes(2, 300).values()))  # compiles, on a first run
    print(f"{os.cpu_count()} cores, seed {given.seed}")
    for case in CASES if given.cases == ["all"] else given.cases or list(CASES)[:3]:
        run(case, given.seed)
