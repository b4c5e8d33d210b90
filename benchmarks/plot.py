"""Draw docs/performance.png from the first table of docs/performance.md."""

from pathlib import Path

from svddp.experiments.display.figures import new_figure, saved

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    section = (DOCS / "performance.md").read_text(encoding="utf-8").split("\n## ")[1]
    cells = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
    names = [row[0].strip().replace("`", "") for row in cells[2:]]
    found, targets = ([float(row[i]) for row in cells[2:]] for i in (1, 2))
    figure = new_figure(9, 0.35 * len(names) + 1)
    axes = figure.subplots()
    colours = ["C0" if f >= t else "C3" for f, t in zip(found, targets, strict=True)]
    axes.barh(names, [f - 1 for f in found], left=1, color=colours)
    axes.plot(targets, names, "k|", markersize=16, markeredgewidth=2, label="target")
    axes.set(xscale="log", xlabel="times faster; red is short of its target")
    axes.invert_yaxis()
    axes.legend(loc="lower right")
    saved(figure, DOCS / "performance.png")
