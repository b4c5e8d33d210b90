"""The textbook problems at default options, beside IPOPT on the same discretisation."""

from control.textbook import PROBLEMS
from svddp.experiments import compare
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.solvers import DDP, SVDDP, Ipopt


def failure_note(result):
    return "" if result.success else " (failed)"


def main():
    rows = []
    for build in PROBLEMS:
        peer, *ours = compare(*build(), [Ipopt(), DDP(), SVDDP()])
        row = [
            build.__name__.replace("_", " "),
            f"{peer.cost:.7g}" + failure_note(peer),
            seconds(peer.solve_seconds),
        ]
        for entry in ours:
            excess = f"{(entry.cost - peer.cost) / abs(peer.cost):+.0e}"
            row += [
                excess + failure_note(entry),
                f"{entry.violation:.0e}",
                seconds(entry.solve_seconds),
            ]
        rows.append(row)
    header = [
        "problem",
        "IPOPT's cost",
        "time",
        "DDP's excess",
        "violation",
        "time",
        "SVDDP's excess",
        "violation",
        "time",
    ]
    print(markdown_table(header, rows))
