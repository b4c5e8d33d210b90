"""The results as Markdown. `results` maps a problem's name to each solver's list of runs."""

import statistics

from svddp.experiments.display.tables import markdown_table, seconds


def median_cell(values, show):
    known = [value for value in values if value is not None]
    return show(statistics.median(known)) if known else ""


def ratio_cell(ratios):
    return median_cell(ratios, "{:.2f}".format)


def time_cell(times):
    return median_cell(times, seconds)


def solved_cell(runs):
    return f"{sum(run.solved for run in runs)} of {len(runs)}"


def problem_cells(runs):
    remarks = sorted({f"raised {run.error}" for run in runs if run.error})
    if false_successes := sum(run.false_success for run in runs):
        remarks.append(f"{false_successes} false")
    return [
        ", ".join([solved_cell(runs), *remarks]),
        ratio_cell(run.ratio for run in runs),
        time_cell(run.first_seconds for run in runs),
    ]


def problem_table(results, labels):
    """`labels` maps each solver's name to its heading."""
    header = ["problem"]
    for label in labels.values():
        header += [label, "duration", "time"]
    rows = [
        [problem, *(cell for name in labels for cell in problem_cells(runs[name]))]
        for problem, runs in results.items()
    ]
    return markdown_table(header, rows)


def summary_cells(runs):
    """By heading."""
    return {
        "solved": solved_cell(runs),
        "false successes": sum(run.false_success for run in runs),
        "duration": ratio_cell(run.ratio for run in runs),
        "time": time_cell(run.first_seconds for run in runs),
        "first plan's duration": ratio_cell(run.first_ratio for run in runs),
        "whole run's time": time_cell(run.seconds for run in runs),
    }


def summary_table(results, labels):
    rows = []
    for name, label in labels.items():
        cells = summary_cells([run for runs in results.values() for run in runs[name]])
        rows.append([label, *cells.values()])
    return markdown_table(["solver", *cells], rows)
