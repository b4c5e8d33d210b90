"""Draw docs/performance.png from the summary table of docs/performance.md."""

from itertools import dropwhile, takewhile
from pathlib import Path

from svddp.experiments.display.figures import new_figure, saved

DOCS = Path(__file__).parents[1] / "docs"


def speed_ups(page):
    """The first two columns of the page's first table: what is compared, and the speed-up."""
    from_table = dropwhile(lambda line: not line.startswith("|"), page.splitlines())
    _header, _rule, *rows = takewhile(lambda line: line.startswith("|"), from_table)
    cells = [row.strip("|").split("|") for row in rows]
    return {name.strip().replace("`", ""): float(ratio) for name, ratio, *_ in cells}


def draw(ratios):
    """Bars grow from 1, where we are level: to the right if we are faster."""
    figure = new_figure(9, 0.35 * len(ratios) + 1)
    axes = figure.subplots()
    lengths = [ratio - 1 for ratio in ratios.values()]
    colours = ["C0" if ratio >= 1 else "C3" for ratio in ratios.values()]
    axes.barh(list(ratios), lengths, left=1, color=colours)
    for row, ratio in enumerate(ratios.values()):
        axes.text(1.05 * max(ratio, 1), row, f"{ratio:g}", verticalalignment="center")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="times faster; below 1, in red, svddp is slower")
    axes.set_xlim(0.8 * min(1, *ratios.values()), 1.6 * max(1, *ratios.values()))
    axes.set_ylim(len(ratios) - 0.4, -0.6)
    axes.xaxis.set_major_formatter("{x:g}")
    return figure


if __name__ == "__main__":
    summary = speed_ups((DOCS / "performance.md").read_text(encoding="utf-8"))
    saved(draw(summary), DOCS / "performance.png")
