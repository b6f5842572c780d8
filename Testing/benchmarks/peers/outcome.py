"""The table and the plot of a race."""

import numpy as np


def print_table(ours, theirs):
    print("\n| | Closest, µm | Seconds to it | Whole run, s | Shapes tried | Versions |\n|---|---|---|---|---|---|")
    for trace in ours + theirs:
        total = f"{trace.total:.2f}{' (stopped)' * trace.is_capped}"
        cells = trace.name, f"{trace.best:.2f}", f"{trace.seconds_to(trace.best):.2f}", total, len(trace.seconds)
        print("|", " | ".join(map(str, [*cells, trace.versions])), "|")
    for own in ours:
        print(
            f"\n| Against {own.name} | Distance that both reach, µm | Peer, s | Fshape, s | Ratio "
            f"| Peer to our final {own.distances[-1]:.2f} µm, over our whole run |\n|---|---|---|---|---|---|"
        )
        for peer in theirs:
            common = max(own.best, peer.best)
            slow, fast = peer.seconds_to(common), own.seconds_to(common)
            cells = peer.name, f"{common:.2f}", f"{slow:.1f}", f"{fast:.2f}", f"{slow / fast:.1f}", _whole(own, peer)
            print("|", " | ".join(cells), "|", flush=True)


def _whole(own, peer):
    if (seconds := peer.seconds_to(own.distances[-1])) is not None:
        return f"{seconds / own.total:.1f}"
    return f"more than {np.floor(10 * peer.total / own.total) / 10}" if peer.is_capped else "it ended short of that"


def plot(traces, start, title, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    figure = Figure(figsize=(7, 4), dpi=130, layout="constrained")
    axes = figure.subplots()
    for trace in traces:
        seconds = [trace.seconds[0], *trace.seconds, trace.total]
        closest = np.minimum.accumulate([start, *trace.distances, np.inf])
        label = trace.name + " (stopped)" * trace.is_capped
        axes.step(seconds, closest, where="post", label=label, marker="o", markevery=[-1], markersize=4)
    axes.axhline(start, color="grey", linestyle=":", label="after rigid alignment")
    axes.set(
        xscale="log", yscale="log", xlabel="seconds", ylabel="mean surface distance, best so far (µm)", title=title
    )
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
