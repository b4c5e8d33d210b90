"""A figure's frames as a GIF."""

import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FRAMES = 100
# Browsers slow down a GIF whose frames are much shorter.
SHORTEST_FRAME = 0.04


def record(figure: "Figure", frames: Iterable[float]) -> bytes:
    """The GIF of `figure`, which `frames` redraws before it yields each frame's seconds."""
    from PIL import Image

    pictures, delays = [], []
    for seconds in frames:
        figure.canvas.draw()
        # The axes must not move with the length of a title.
        figure.set_layout_engine("none")
        pixels = np.array(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
        pictures.append(Image.fromarray(pixels[..., :3]).quantize(method=Image.Quantize.FASTOCTREE))
        delays.append(round(1000 * max(seconds, SHORTEST_FRAME)))
    gif = io.BytesIO()
    pictures[0].save(gif, "GIF", save_all=True, append_images=pictures[1:], duration=delays, loop=0)
    return gif.getvalue()
