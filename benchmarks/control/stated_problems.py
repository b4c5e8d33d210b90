"""The five examples at default options, beside IPOPT on the same discretisation."""

import runpy
from functools import partial
from pathlib import Path

from timing import interleaved

from control.accuracy import failure_note
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.solvers import DDP, Ipopt

FOLDER = Path(__file__).parents[2] / "examples"
NAMES = ["walker", "launch", "spring", "gates", "reactor"]
HEADER = [
    "example",
    "IPOPT's cost",
    "iterations",
    "time",
    "DDP's excess",
    "iterations",
    "time",
    "ratio",
]


def row(name):
    example = runpy.run_path(str(FOLDER / f"{name}.py"))
    solves = [partial(solver.solve, example["p"], example["start"]) for solver in (Ipopt(), DDP())]
    peer, ours = [solve() for solve in solves]
    peer_time, our_time = interleaved(solves, 5)
    return [
        name,
        f"{peer.cost:.7g}" + failure_note(peer),
        str(peer.iterations),
        seconds(peer_time),
        f"{(ours.cost - peer.cost) / abs(peer.cost):+.0e}" + failure_note(ours),
        str(ours.iterations),
        seconds(our_time),
        f"{peer_time / our_time:.1f}",
    ]


def main():
    print(markdown_table(HEADER, [row(name) for name in NAMES]))
