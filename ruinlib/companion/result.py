"""The evidence on one numbered result of a paper, and the verdict that follows from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ruinlib.companion import cards
from ruinlib.companion.printed import comparison, number


class Result:
    """The evidence on one result of a paper. Make it with `Chapter.result`; display it once.

    Every method raises ``AssertionError`` if the outcome is not the one stated.
    """

    def __init__(self, id: str, summary: str) -> None:
        self.id, self.summary = id, " ".join(summary.split())
        self._evidence: list[dict[str, Any]] = []
        self._errata: list[dict[str, Any]] = []
        self._shown = False

    def compare(
        self,
        label: str,
        printed: str,
        value: Any,
        *,
        differs: bool = False,
        recreated: Any = None,
        cut: bool = False,
    ) -> None:
        """Compare a printed number with our value, to the printed digits.

        They must agree, or differ if `differs` is set. `recreated` is the value that the
        misprint's cause gives: it implies `differs`, and must agree with `printed`. `cut` also
        accepts digits that were cut off instead of rounded.
        """
        differs = differs or recreated is not None
        self._add(comparison(label, printed, value, differs, recreated, cut))

    def compare_table(
        self,
        label: str,
        printed: Any,
        values: Any,
        *,
        differs: Any = False,
        recreated: Any = None,
        cut: bool = False,
    ) -> None:
        """Compare a data frame of printed strings with `values`, entry by entry.

        `values` and `recreated` are frames with the labels of `printed`, or arrays of its shape.
        `differs` is a bool, a list of the columns that differ, or a table of bools. `recreated`
        may leave out columns. Empty strings in `printed` are skipped.
        """
        printed = pd.DataFrame(printed)
        if isinstance(differs, list) and not any(isinstance(d, bool | list) for d in differs):
            differs = printed.columns.isin(printed[differs].columns)
        if np.ndim(differs) == 0 or (np.ndim(differs) == 1 and printed.shape[1] > 1):
            differs = np.broadcast_to(differs, printed.shape)
        ours, wrong = _like(printed, values), _like(printed, differs)
        causes = _like(printed, np.full(printed.shape, np.nan) if recreated is None else recreated)
        if recreated is not None and np.isnan(causes).all():
            raise ValueError(f"{label}: recreated has no number under the labels of printed")
        rows, columns = cards.labels(printed.index), cards.labels(printed.columns)
        entries = []
        for (i, j), text in np.ndenumerate(printed.to_numpy(dtype=object)):
            if text != "":
                cause = None if np.isnan(causes[i, j]) else causes[i, j]
                where = f"{label} [{rows[i]}, {columns[j]}]"
                entry = comparison(where, text, ours[i, j], bool(wrong[i, j]), cause, cut)
                entries.append(entry | {"row": i, "column": j})
        if not entries:
            raise ValueError(f"{label}: printed is empty, so nothing would be compared")
        found = "differs" if any(e["outcome"] == "differs" for e in entries) else "agrees"
        corner = ", ".join(str(name) for name in printed.index.names if name is not None)
        layout = {"corner": corner, "rows": rows, "columns": columns, "entries": entries}
        self._add({"kind": "table", "label": label, "outcome": found} | layout)

    def check(self, label: str, condition: ArrayLike) -> None:
        """Record a condition that must hold: a bool, or an array of them."""
        self._condition(label, condition, "holds")

    def close(
        self, label: str, a: ArrayLike, b: ArrayLike, *, atol: float = 0, rtol: float = 0
    ) -> None:
        """Check that ``|a − b| ≤ atol + rtol |b|`` everywhere, and record the largest gap."""
        x, y = _numbers(label, a, b)
        _require(f"{label} (finite numbers)", np.isfinite(x) & np.isfinite(y))
        gap, allowed = np.abs(x - y), atol + rtol * np.abs(y)
        if rtol and not atol and np.all(y != 0):
            detail = f"largest relative gap {number(np.max(gap / np.abs(y)), '.2g')}"
        else:
            detail = f"largest gap {number(gap.max(), '.2g')}"
        self._condition(label, gap <= allowed, "holds", detail)

    def below(self, label: str, a: ArrayLike, b: ArrayLike, *, slack: float = 0) -> None:
        """Check that ``a ≤ b + slack`` everywhere, and record the least margin."""
        x, y = _numbers(label, a, b)
        margin = (y - x).min()
        detail = f"{'least ' * (x.size > 1)}margin {number(margin, '.2g')}"
        if margin < 0 < slack:
            detail += f", {number(-slack)} allowed"
        self._condition(label, x <= y + slack, "holds", detail)

    def reproduce(self, label: str, condition: ArrayLike) -> None:
        """Record that something printed other than a number, such as a figure, comes out."""
        self._condition(label, condition, "agrees")

    def misprint(self, label: str, condition: ArrayLike) -> None:
        """Record a wrong formula or sentence, with a computed condition that shows it wrong."""
        self._condition(label, condition, "differs")

    def refute(self, label: str, *, by: Mapping[str, ArrayLike]) -> None:
        """Record that a statement is false. `by` maps independent methods to their conditions."""
        if len(by) < 2:
            raise ValueError(f"{label}: by must name at least two independent methods")
        for method, condition in by.items():
            _require(f"{label} ({method})", condition)
        self._add({"kind": "refutation", "label": label, "outcome": "false", "methods": list(by)})

    def erratum(self, *, printed: str, right: str, changes: str, gravity: int) -> None:
        """Describe a fault for the errata, with a `gravity` from 1 (slight) to 5 (grave)."""
        if gravity not in range(1, 6):
            raise ValueError(f"gravity must be 1, 2, 3, 4 or 5, not {gravity!r}")
        texts = {"printed": printed, "right": right, "changes": changes}
        entry = {key: " ".join(text.split()) for key, text in texts.items()}
        self._add(entry | {"gravity": int(gravity)}, self._errata)

    @property
    def verdict(self) -> str:
        """The verdict that the evidence gives: refuted, corrected, reproduced or checked."""
        outcomes = {row["outcome"] for row in self._evidence}
        if not outcomes:
            raise ValueError(f"{self.id} has no evidence; add a comparison or a check")
        if "false" in outcomes:
            return "refuted"
        if "differs" in outcomes:
            return "corrected"
        return "checked" if outcomes == {"holds"} else "reproduced"

    def record(self) -> dict[str, Any]:
        """Return what the build collects into ``results.json``."""
        if (self.verdict in ("corrected", "refuted")) != bool(self._errata):
            remedy = "remove its erratum" if self._errata else "describe the fault with erratum()"
            raise ValueError(f"{self.id} is {self.verdict}: {remedy}")
        head = {"id": self.id, "verdict": self.verdict, "summary": self.summary}
        return head | {"evidence": self._evidence, "errata": self._errata}

    def _ipython_display_(self) -> None:
        record = self.record()
        self._shown = True
        cards.publish({"text/markdown": cards.notebook_card(record)}, {"result": record})

    def __repr__(self) -> str:
        return f"<Result {self.id}: {self.verdict if self._evidence else 'no evidence yet'}>"

    def _condition(self, label: str, condition: ArrayLike, outcome: str, detail: str = "") -> None:
        count = _require(f"{label} ({detail})" if detail else label, condition)
        detail = "; ".join(filter(None, [f"{count:,} cases" * (count > 1), detail]))
        self._add({"kind": "condition", "label": label, "outcome": outcome, "detail": detail})

    def _add(self, row: dict[str, Any], rows: list[dict[str, Any]] | None = None) -> None:
        rows = self._evidence if rows is None else rows
        if self._shown and row.get("label") not in [old.get("label") for old in rows]:
            raise ValueError(f"{self.id} is already displayed; add evidence before displaying it")
        if row not in rows:  # running a cell again must not repeat its lines
            rows.append(row)


def _like(printed: pd.DataFrame, table: Any) -> np.ndarray:
    """Lay table out as printed is: a frame by its labels, anything else by position."""
    if isinstance(table, pd.DataFrame):
        table = table.reindex(index=printed.index, columns=printed.columns)
    array = np.asarray(table, dtype=float)
    if array.squeeze().shape != printed.to_numpy().squeeze().shape:
        raise ValueError(f"printed has shape {printed.shape}, and its counterpart {array.shape}")
    return array.reshape(printed.shape)


def _numbers(label: str, a: ArrayLike, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.broadcast_arrays(np.asarray(a, dtype=float), np.asarray(b, dtype=float))
    if x.size == 0 or np.isnan(x).any() or np.isnan(y).any():
        raise ValueError(f"{label}: the numbers are empty or hold NaN, so they show nothing")
    return x, y


def _require(label: str, condition: ArrayLike) -> int:
    """Raise unless condition is true throughout; return the number of cases."""
    cases = np.asarray(condition)
    if cases.size == 0:
        raise ValueError(f"{label}: condition is empty, so it shows nothing")
    if cases.dtype != bool:
        raise TypeError(f"{label}: condition must be a bool or an array of bools, such as a < b")
    if not cases.all():
        raise AssertionError(f"{label}: fails in {np.sum(~cases)} of {cases.size} cases")
    return cases.size
