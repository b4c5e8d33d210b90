"""Running all the jobs behind a table at once, and handing their rows back by cell."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import TypeVar

from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import errors_note

_Key = TypeVar("_Key")


def run_groups(
    runner: Runner, groups: Mapping[_Key, Sequence[Job]]
) -> tuple[dict[_Key, list[Row]], str]:
    """Each group's rows, and a note on the runs that ended in an error. It writes results.csv."""
    rows = runner.run([job for jobs in groups.values() for job in jobs])
    runner.log.write_table(rows)
    in_order = iter(rows)
    by_group = {key: list(islice(in_order, len(jobs))) for key, jobs in groups.items()}
    return by_group, errors_note(rows)
