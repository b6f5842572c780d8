"""Races Fshape against its peers on a pair of synthetic eyes and a pair of real femurs (from FSHAPE_TEST_DATA).

All start from the same aligned meshes. Times leave out imports, compilation and the measuring of distances. A peer is
credited with every shape that it tries, from the moment it has computed it, even if its line search then rejects it.
"""

import argparse
import json
import os
from dataclasses import asdict
from pathlib import Path

from fshape._util.parallel import available_cores
from Testing.benchmarks.peers import pairs
from Testing.benchmarks.peers.outcome import plot, print_table
from Testing.benchmarks.peers.runners import OURS, PEERS, PeerSettings, run_fshape, run_peer

PAIRS = ("eyes", "femurs")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=Path, required=True, help="the folder that 'make peers' filled")
    parser.add_argument("--pairs", nargs="+", choices=PAIRS, default=PAIRS)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--vertices", type=int, default=5000, help="of each mesh; the femurs have 20,000 of their own")
    parser.add_argument("--cap", type=float, default=140, help="seconds after which a peer is stopped")
    parser.add_argument("--threads", type=int, default=available_cores())
    parser.add_argument("--plot", type=Path, help="a picture of the race on the eyes")
    parser.add_argument("--traces", type=Path, help="a JSON file for all times and distances")
    arguments, data, record = parser.parse_args(), os.environ.get("FSHAPE_TEST_DATA"), {}
    if "femurs" in arguments.pairs and not data:
        parser.error("the femurs need FSHAPE_TEST_DATA; set it, or use --pairs eyes")
    if arguments.plot and "eyes" not in arguments.pairs:
        parser.error("--plot needs the eyes")

    for name in arguments.pairs:
        pair = pairs.eyes(arguments.vertices) if name == "eyes" else pairs.femurs(Path(data), arguments.vertices)
        start = pair.distance(pair.source.points)
        print(f"\n{name}: {len(pair.source.points):,} vertices, {start:.1f} µm apart, {arguments.threads} threads")
        print(f"{PeerSettings()}, in radii of {pair.microns / 1000:.3g} mm", flush=True)
        ours = [run_fshape(pair, own, arguments.threads) for own in OURS if name == "femurs" or "cut" not in own]
        theirs = [
            run_peer(peer, arguments.environments, pair, PeerSettings(), arguments.cap, arguments.threads)
            for peer in arguments.peers
        ]
        print_table(ours, theirs)
        record[name] = {"start": start, "traces": [asdict(trace) for trace in ours + theirs]}
        if arguments.traces:
            arguments.traces.write_text(json.dumps(record, indent=1))
        if arguments.plot and name == "eyes":
            plot(ours + theirs, start, f"Two synthetic eyes of {len(pair.source.points):,} vertices", arguments.plot)


main()
