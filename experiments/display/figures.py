"""Making and saving figures without pyplot, so that nothing global changes."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from svddp.model.support.checks import one_of
from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]
PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def new_figure(width: float, height: float, dpi: int = 110) -> "Figure":
    """An empty figure, in inches. Matplotlib is slow to import, so it is imported here."""
    from svddp.experiments.display.notebook_figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), dpi=dpi, layout="constrained")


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
