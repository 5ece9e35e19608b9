"""A notebook's handle on the book: its results, tables, figures and quoted numbers."""

import base64
import io
import re
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ruinlib.companion import cards
from ruinlib.companion.printed import comparison, number
from ruinlib.companion.result import Result
from ruinlib.companion.style import use_style


class Chapter:
    """One notebook of the book. Making it applies the plot style; it never writes a file.

    Parameters
    ----------
    key
        The paper's key in the bibliography, or a short name for any other notebook.

    Examples
    --------
    >>> result = Chapter("gr2020").result("example-4.2", "The printed root comes out.")
    >>> result.compare("$r_*$", "0.5913", 0.591305)
    >>> result.verdict
    'reproduced'
    """

    def __init__(self, key: str) -> None:
        self.key = _slug("key", key)
        use_style()

    def result(self, name: str, summary: str) -> Result:
        """Start the record of a result named like "theorem-3.5", with our finding in a sentence."""
        if not re.fullmatch(r"[a-z]+-[a-z0-9.]+", name):
            raise ValueError(f'name must be a kind and a number, like "theorem-3.5", not {name!r}')
        if not summary.strip():
            raise ValueError("summary is empty; say in a sentence what was found")
        return Result(f"{self.key}-{name}", summary)

    def table(
        self,
        frame: pd.DataFrame,
        name: str,
        caption: str,
        *,
        formats: str | Mapping[Any, str] = "#.4g",
    ) -> None:
        """Show a table, which the book offers as a CSV file with all its digits.

        `formats` is a format for floats, such as ".2%", or a dict of them by column.
        """
        frame = pd.DataFrame(frame)
        specs = dict.fromkeys(frame, formats) if isinstance(formats, str) else formats
        columns = [[_cell(x, specs.get(c, "#.4g")) for x in xs] for c, xs in frame.items()]
        header = cards.labels(frame.columns)
        align = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
        indexed = frame.index.names != [None] or frame.index.dtype.kind != "i"
        if indexed:
            levels = range(frame.index.nlevels)
            columns = [cards.labels(frame.index.get_level_values(k)) for k in levels] + columns
            header = [str(level or "") for level in frame.index.names] + header
            align = "l" * len(levels) + align
        text = cards.table(header, zip(*columns, strict=True), align)
        csv = frame.to_csv(index=indexed, lineterminator="\n")
        record = self._exhibit(name, caption) | {"markdown": text, "csv": csv}
        cards.publish({"text/markdown": f"{record['caption']}\n\n{text}"}, {"table": record})

    def figure(self, figure: Figure, name: str, caption: str, *, alt: str = "") -> None:
        """Show and close a figure, which the book offers as a PDF file.

        `alt` describes the picture to a reader who cannot see it; by default the caption does.
        """
        record = self._exhibit(name, caption)
        record["alt"] = " ".join((alt or re.sub(r"[$\\{}*`]", "", caption)).split())
        png = _encode(figure, format="png", dpi=180)
        figure.set_layout_engine("none")  # the layout is settled, and is slow to repeat
        record["pdf"] = _encode(figure, format="pdf", dpi=200, metadata={"CreationDate": None})
        plt.close(figure)
        size = {"image/png": {"width": round(100 * figure.get_figwidth())}}
        cards.publish({"image/png": png, "text/plain": record["alt"]}, {"figure": record}, **size)
        cards.publish({"text/markdown": record["caption"]})

    def quote(self, text: str, value: Any) -> None:
        """Assert that a number quoted in the prose as `text` is `value`, rounded."""
        comparison("A number in the prose", text, value, False, None, False)

    def _exhibit(self, name: str, caption: str) -> dict[str, str]:
        if not caption.strip():
            raise ValueError("caption is empty; say what the reader should see")
        return {"name": f"{self.key}-{_slug('name', name)}", "caption": " ".join(caption.split())}


def _slug(argument: str, text: str) -> str:
    if not re.fullmatch(r"[a-z0-9]+([-.][a-z0-9]+)*", text):
        raise ValueError(f"{argument} must be small letters, digits and hyphens, not {text!r}")
    return text


def _cell(value: Any, spec: str) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    return number(value, spec) if pd.api.types.is_float(value) else str(value)


def _encode(figure: Figure, **options: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, bbox_inches="tight", **options)
    return base64.b64encode(buffer.getvalue()).decode()
