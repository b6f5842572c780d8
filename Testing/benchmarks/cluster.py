"""Runs `fshape atlas --scheduler` on synthetic eyes and two local workers, and measures the client's peak memory.

python -m Testing.benchmarks.cluster [CASE ...]

In the largest run a worker is killed, and the result is compared with a local one, file by file.
"""

import argparse
import os
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client, LocalCluster

import fshape
from fshape.io.folder import OutputFolder
from fshape.synthetic import synthetic_eyes
from Testing.benchmarks.study import timed
from Testing.folders import contents

# Vertices, and two sizes of cohort. Below 100 subjects the report sets the peak, which would flatter the slope.
CASES = {"small": (300, (200, 1000)), "paper": (5000, (100, 200))}
FLAGS = "--stages 1 --iterations 12"  # short, but enough to fill the optimiser's memory


def with_a_worker_killed(client, arguments, output):
    """In the middle of the fit, while it holds its share of the subjects."""
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(timed, arguments)
        while not OutputFolder(output).checkpoint.exists():
            if run.done():
                raise RuntimeError(f"The run ended before a worker was killed: {run.result()}")
            time.sleep(0.2)
        os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        return run.result()


def run(case, client, folder):
    (vertices, counts), files, peaks = CASES[case], [], []
    for name, eye in synthetic_eyes(counts[-1], vertices).items():
        files.append(str(folder / f"{name}.vtp"))
        eye.shape.save(files[-1])

    def show(count, where, seconds, memory):
        print(f"{count:5} eyes of {vertices:4} vertices, {where:30}{seconds:5.0f} s{memory:6.0f} MB", flush=True)

    for count in counts:
        output, is_checked = folder / f"cluster{count}", case == "small" and count == counts[-1]
        command = ["atlas", *files[:count], *FLAGS.split(), "-o"]
        arguments = [*command, str(output), "--scheduler", client.scheduler.address]
        client.wait_for_workers(2)
        seconds, memory = with_a_worker_killed(client, arguments, output) if is_checked else timed(arguments)
        show(count, "on 2 workers" + ", one killed" * is_checked, seconds, memory)
        peaks.append(memory)
    print(f"The client holds {(peaks[1] - peaks[0]) / (counts[1] - counts[0]):.3f} MB for each further subject.")
    if is_checked:
        show(count, "on local threads", *timed([*command, str(folder / "local")]))
        first, second = contents(output), contents(folder / "local")
        differing = [name for name in first | second if first.get(name) != second.get(name)]
        print(f"Of {len(second)} files and arrays, {len(differing)} differ in any bit.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {', '.join(CASES)}")
    cases = parser.parse_args().cases or CASES
    fshape.register(*(eye.shape for eye in synthetic_eyes(2, 300).values()))  # compiles, on a first run
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for case in cases:
            with tempfile.TemporaryDirectory() as folder:
                run(case, client, Path(folder))
