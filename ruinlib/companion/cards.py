"""Records as Markdown, which serves a live notebook, the site and the PDF alike."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

#: The key, in the metadata of a cell's output, of the record that the build collects.
RECORD = "ruinlib"
#: The verdicts, mildest first, with the colour of their cards in a live notebook.
VERDICTS = {
    "reproduced": "#009E73",
    "checked": "#0072B2",
    "corrected": "#E69F00",
    "refuted": "#D55E00",
}
_LEADS = {"holds": "Holds", "agrees": "Comes out", "differs": "Fault found", "false": "False"}


def publish(bundle: dict[str, str], record: dict[str, Any] | None = None, **hints: Any) -> None:
    """Show bundle in a notebook, with record attached for the build; elsewhere print it."""
    ipython = sys.modules.get("IPython")
    if ipython and ipython.get_ipython():
        ipython.display.display(bundle, raw=True, metadata={RECORD: record or {}} | hints)
    elif "text/markdown" in bundle:
        print(bundle["text/markdown"])


def title(id: str) -> str:
    """Turn "gr2020-theorem-3.5" into "Theorem 3.5"."""
    return " ".join(id.split("-")[-2:]).capitalize()


def labels(index: Iterable[Any]) -> list[str]:
    """Write the labels of a pandas index, joining the levels of a hierarchical one."""
    levels = (label if isinstance(label, tuple) else (label,) for label in index)
    return [
        ", ".join(f"{x:.10g}" if isinstance(x, float) else str(x) for x in label if x != "")
        for label in levels
    ]


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str = "") -> str:
    """Write a Markdown table; align has an "l" or "r" for each column, "l" by default."""
    rule = ["--:" if side == "r" else ":--" for side in align.ljust(len(header), "l")]
    lines = (map(_escape, row) for row in [header, rule, *rows])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def card_body(record: dict[str, Any]) -> str:
    """Write a result's summary and its evidence."""
    evidence = record["evidence"]
    numbers = [row for row in evidence if row["kind"] == "number"]
    parts = [record["summary"], _numbers(numbers) if numbers else ""]
    parts += [_grid(row) for row in evidence if row["kind"] == "table"]
    parts += ["\n".join(_line(r) for r in evidence if r["kind"] in ("condition", "refutation"))]
    # A line may break at a hyphen, but not at a minus sign.
    return re.sub(r"(?<=\d)e-(?=\d)", "e−", "\n\n".join(filter(None, parts)))


def notebook_card(record: dict[str, Any]) -> str:
    """Write a result's card for a live notebook, where the site's style sheet is absent."""
    style = f"border-left: 4px solid {VERDICTS[record['verdict']]}; padding: 0.2em 1em"
    head = f"**{title(record['id'])}: {record['verdict']}**"
    return f'<div style="{style}">\n\n{head}\n\n{card_body(record)}\n\n</div>'


def _escape(cell: str) -> str:
    """Keep a cell on one line, and its bars from ending it."""
    cell = " ".join(cell.split())
    cell = re.sub(r"\$.+?\$", lambda m: m[0].replace(r"\|", r"\Vert{}"), cell)
    return re.sub(r"\$.+?\$", lambda m: m[0].replace("|", r"\vert{}"), cell).replace("|", r"\|")


def _numbers(rows: list[dict[str, Any]]) -> str:
    keys = ["label", "printed", "recreated", "ours", "outcome"]
    keys = [key for key in keys if any(key in row for row in rows)]
    words = {"agrees": "agrees", "cut off": "agrees, cut off", "differs": "**differs**"}
    cells = [[*(row.get(key, "") for key in keys[:-1]), words[row["outcome"]]] for row in rows]
    header = ["Quantity", *(key.capitalize() for key in keys[1:])]
    return table(header, cells, "l" + "r" * (len(keys) - 2))


def _grid(row: dict[str, Any]) -> str:
    entries = row["entries"]
    cells = [[label] + [""] * len(row["columns"]) for label in row["rows"]]
    for entry in entries:
        form = "{printed} ≠ **{ours}**" if entry["outcome"] == "differs" else "{printed} ≈ {ours}"
        cells[entry["row"]][entry["column"] + 1] = form.format(**entry)
    wrong = [entry for entry in entries if entry["outcome"] == "differs"]
    note = f"{len(entries) - len(wrong)} of {len(entries)} entries agree"
    if cut := sum(entry["outcome"] == "cut off" for entry in entries):
        note += f" ({cut} cut off, not rounded)"
    if recreated := sum("recreated" in entry for entry in wrong):
        note += f"; {recreated} of the {len(wrong)} that differ are recreated from their cause"
    grid = table([row["corner"], *row["columns"]], cells)
    return f"**{row['label']}**, printed and then ours: {note}.\n\n{grid}"


def _line(row: dict[str, Any]) -> str:
    line = f"- **{_LEADS[row['outcome']]}:** {row['label'].removesuffix('.')}"
    if row["kind"] == "refutation":
        return f"{line}. Shown by:" + "".join(f"\n  - {method}" for method in row["methods"])
    return f"{line} ({row['detail']})." if row["detail"] else f"{line}."
