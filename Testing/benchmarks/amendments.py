"""The seconds of each rerun of a study as it is amended: python -m Testing.benchmarks.amendments eyes|knees FOLDER

The knees need FSHAPE_TEST_DATA. Each run is a whole process. The last line compares the result with a fresh run's.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from fshape import Study
from fshape.cli.main import main
from fshape.formats.tables.rows import read_table, write_table
from Testing.folders import all_results

KNEES = """cohort = "cohort.csv"
organ = "knee"
[extract]
segment = ["femur=1,7", "tibia=3,8", "patella=5,9"]
thickness_of = ["2", "4", "6"]
[analyses.loss]
command = "stats"
test = "years"
"""


def timed(what, folder):
    started = time.monotonic()
    done = subprocess.run([sys.executable, "-m", "fshape", "run", folder], capture_output=True, text=True, check=True)
    steps = [line for line in done.stdout.splitlines() if not line.startswith(" ")]
    print(f"{what:20}{time.monotonic() - started:6.1f} s", *steps, *done.stderr.splitlines(), sep="\n    ", flush=True)


def amend(folder, table, visits):
    rows = read_table(table)

    def listing(own):
        write_table(table, list(rows[0]), [list(row.values()) for row in own])

    listing(rows[:-visits])
    timed("first run", folder)
    timed("nothing changed", folder)
    listing(rows)
    timed("one more organ", folder)
    Study(folder).exclude(rows[3]["id"], "the scan moved")
    timed("one scan excluded", folder)
    rows[1]["years"] = str(float(rows[1]["years"]) + 1)
    listing(rows)
    timed("one year corrected", folder)
    fresh = shutil.copytree(folder, folder.with_name(f"{folder.name}_fresh"), ignore=shutil.ignore_patterns("results"))
    timed("afresh", fresh)
    print("The same, bit for bit:", all_results(folder) == all_results(fresh))


if __name__ == "__main__":
    kind, folder = sys.argv[1], Path(sys.argv[2])
    if kind == "eyes":
        main(["sample", "scans", "-o", str(folder)])
        amend(folder, folder / "scans.csv", 3)
    else:
        shutil.copytree(Path(os.environ["FSHAPE_TEST_DATA"]) / "knee_visits", folder, copy_function=shutil.copyfile)
        (folder / "study.toml").write_text(KNEES)
        amend(folder, folder / "cohort.csv", 2)
