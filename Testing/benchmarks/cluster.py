"""What one evaluation of the energy sends over a local Dask cluster, and how long each part of it takes."""

import time
from unittest.mock import patch

import numpy as np
from distributed import Client, LocalCluster
from distributed.protocol.pickle import dumps

from fshape import Settings, estimate_atlas
from fshape._util import workers
from fshape.fit.solve import schedule, state
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import shapes_of

EYES = 24


def measure(client):
    """Per subject: bytes sent once, bytes each way and seconds an evaluation, and the number of variables."""
    seen = {"once": 0, "out": [], "back": [], "seconds": [], "variables": 0}
    keep, fetch, evaluate = workers.Cluster.keep, workers.Cluster.fetch, schedule.ScaledEnergy.__call__

    def keeping(self, function, calls):
        seen["once"] += len(dumps(calls)) if function is workers.itself else 0
        return keep(self, function, calls)

    def fetching(self, function, calls):
        outcomes = fetch(self, function, calls)
        if function is state.subject_energy:
            seen["out"].append(sum(len(dumps(call[2:])) for call in calls))
            seen["back"].append(len(dumps(outcomes)))
        return outcomes

    def evaluating(self, position):
        started, outcome = time.perf_counter(), evaluate(self, position)
        seen["seconds"].append(time.perf_counter() - started)
        seen["variables"] = len(position)
        return outcome

    with (
        patch.multiple(workers.Cluster, keep=keeping, fetch=fetching),
        patch.object(schedule.ScaledEnergy, "__call__", evaluating),
    ):
        estimate_atlas(shapes_of(synthetic_eyes(EYES, 5000)), Settings(), scheduler=client)
    return seen


if __name__ == "__main__":
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        seen = measure(client)
    out, back, seconds = (np.median(seen[name]) / EYES for name in ("out", "back", "seconds"))
    print(f"{EYES} eyes on 2 workers, {len(seen['seconds'])} evaluations. For each subject:")
    print(f"{seen['once'] / EYES / 1e3:.0f} kB once, {seen['variables'] / EYES:.0f} variables")
    print(f"{out / 1e3:.0f} kB out, {back / 1e3:.0f} kB back and {1e3 * seconds:.1f} ms an evaluation")
    print(f"On local threads: {1e3 * np.median(measure(None)['seconds']) / EYES:.1f} ms")
