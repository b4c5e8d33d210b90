"""Making and saving figures without pyplot, so that nothing global changes."""

import io
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import one_of
from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_LONGEST_NAME = 44
_LETTERS_PER_INCH, _LINE_INCHES = 11, 0.18


def new_figure(width: float, height: float, dpi: int = 110) -> "Figure":
    """An empty figure, in inches. Matplotlib is slow to import, so it is imported here."""
    from svddp.experiments.display.notebook_figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), dpi=dpi, layout="constrained")


def literal(name: str) -> str:
    """A user's name on one short line, safe from being read as mathematics."""
    line = " ".join(name.split())
    short = line if len(line) <= _LONGEST_NAME else f"{line[: _LONGEST_NAME - 1]}\u2026"
    return short.replace("$", r"\$")


def legend(axes: "Axes", names: Mapping["Artist", str], size: str = "small", **style: Any) -> None:
    """A legend of the artists in `names`, if there are any."""
    if names:
        texts = [literal(name) for name in names.values()]
        axes.legend(list(names), texts, fontsize=size, **style)


def heading(figure: "Figure", title: str, remark: str = "") -> None:
    """A title, and below it a remark that is wrapped to the figure's width."""
    lines = textwrap.wrap(remark, round(_LETTERS_PER_INCH * figure.get_figwidth()), max_lines=4)
    figure.set_figheight(figure.get_figheight() + _LINE_INCHES * len(lines))
    figure.suptitle("\n".join([title, *lines]), fontsize=11, parse_math=False)


def check_target(path: FilePath, suffixes: tuple[str, ...] = PICTURES) -> None:
    """Refuse a file that could not be written, before any work is spent on it."""
    target = Path(path)
    one_of(f"{target}: the file type", target.suffix.lower(), suffixes)
    if not target.absolute().parent.is_dir():
        raise ModelError(f"{target}: the folder {str(target.parent)!r} does not exist")


def saved(figure: "Figure", path: FilePath | None) -> "Figure":
    """`figure`, after writing it to `path` if there is one."""
    if path is not None:
        check_target(path)
        picture = io.BytesIO()
        figure.savefig(picture, format=Path(path).suffix[1:].lower())
        write_atomically(path, picture.getvalue())
    return figure
