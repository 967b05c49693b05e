"""Run the vignettes and write their output and figures into them: ``python -m vignettes.render [FILE ...]``.

A ``python`` block's output goes in the ``text`` block after it, and its figure in the image after that.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import matplotlib.pyplot as plt
from PIL import Image

FOLDER = Path(__file__).resolve().parent
_CELL = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<output>.*?)```\n)?(?P<image>\n!\[[^\]]*\]\((?P<file>[^)]*)\)\n)?",
    re.DOTALL,
)


class Cell(NamedTuple):
    """A block of code, the output that the page shows for it, and what it gave just now."""

    source: re.Match[str]
    shown: str
    output: str
    picture: Image.Image | None


def pages() -> list[Path]:
    return sorted(FOLDER.glob("[0-9]*.md"))


def run(page: Path) -> list[Cell]:
    """Run the blocks of `page` in order, in a scratch folder."""
    matplotlib.use("agg")
    text, cells = page.read_text(encoding="utf-8"), []
    namespace: dict[str, Any] = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for source in _CELL.finditer(text):
            output = io.StringIO()
            with contextlib.redirect_stdout(output), warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                warnings.showwarning = _show_warning
                lines_before = "\n" * text.count("\n", 0, source.start("code"))
                exec(compile(lines_before + source["code"], page.name, "exec"), namespace)
            cells.append(Cell(source, source["output"] or "", output.getvalue(), _picture()))
    return cells


def _show_warning(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 100))


def _picture() -> Image.Image | None:
    if not plt.get_fignums():
        return None
    stream = io.BytesIO()
    plt.gcf().savefig(stream, format="png", dpi=85)
    plt.close("all")
    return Image.open(stream).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)


def render(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    for source, _, output, picture in reversed(run(page)):
        if (picture is None) != (source["image"] is None):
            raise ValueError(
                f"In {page.name}, this block needs both a figure and an image link:\n{source['code']}"
            )
        if picture is not None:
            picture.save(FOLDER / source["file"], optimize=True)
        shown = f"\n```text\n{output}```\n" if output else ""
        cell = f"```python\n{source['code']}```\n{shown}{source['image'] or ''}"
        text = text[: source.start()] + cell + text[source.end() :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for chosen in [Path(name) for name in sys.argv[1:]] or pages():
        render(chosen)
