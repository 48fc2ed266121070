"""A result as files: JSON, and one HTML page that needs nothing else."""

import json
import tempfile
from collections.abc import Iterable
from html import escape
from pathlib import Path

from loadtest.scenarios.chart import chart
from loadtest.scenarios.objectives import Figures
from loadtest.scenarios.summary import MARKS, facts, notes, step_rows
from schemas.errors import InputError

# A title, a legend for each line, and the objective to draw.
_CHARTS = (
    ("Reports a second", {"sent_per_s": "sent", "acked_per_s": "acknowledged"}, ""),
    ("Ack, ms", {"ack_p50_ms": "p50", "ack_p99_ms": "p99", "ack_max_ms": "max"}, "ack_p99_ms"),
    ("Lag, s", {"lag_s": "due and not yet stored"}, ""),
    ("Panic to webhook, ms", {"panic_max_ms": "slowest"}, "panic_p99_ms"),
    ("CPU, cores", {"servers_cores": "servers", "generator_cores": "generator"}, ""),
    ("Memory, MB", {"memory_mb": "the service, without database and broker"}, "memory_mb"),
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1100px; margin: 24px auto;
  padding: 0 16px; overflow-wrap: break-word }
h1 { margin-bottom: 4px } h2 { font-size: 18px; margin: 28px 0 8px }
table { border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric: tabular-nums }
td, th { padding: 4px 24px 4px 0; border-bottom: 1px solid #e3e7ec; text-align: left; vertical-align: top }
.met { color: #0a6b3d; font-weight: 600 } .MISSED { color: #b3261e; font-weight: 600 } .unknown { color: #7a5a00 }
.notes { background: #fff7e0; padding: 10px 10px 10px 28px }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); gap: 20px }
figure { margin: 0 } svg text { font-size: 12px; fill: #566170 } .grid { stroke: #e3e7ec }
.line { fill: none; stroke: var(--c); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round }
.c0 { --c: #0072b2 } .c1 { --c: #e08a00 } .c2 { --c: #8b93a1; stroke-width: 1 }
.limit { --c: #b3261e; stroke-dasharray: 5 5; stroke-width: 1 }
.key { font-size: 13px; margin-left: 10px; white-space: nowrap }
.key::before { content: ""; display: inline-block; width: 14px; margin: 0 4px 4px 0; border-top: 3px solid var(--c) }
.key.limit::before { border-top: 2px dashed var(--c) } pre { overflow-x: auto }
"""


def _row(cells: Iterable[str], tag: str = "td", first: str = "") -> str:
    return f"<tr>{first}{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def page(found: Figures) -> str:
    scenario, name, steps = found["scenario"], escape(found["name"]), step_rows(found)
    verdicts = "".join(
        _row([one["label"], one["detail"]], first='<td class="{0}">{0}</td>'.format(MARKS[one["met"]]))
        for one in found["objectives"]
    )
    remarks = "".join(f"<li>{escape(note)}</li>" for note in notes(found))
    charts = "".join(
        chart(title, found["series"], lines, scenario["objectives"].get(limit)) for title, lines, limit in _CHARTS
    )
    figures = "".join(_row([text], first=f"<th>{label}</th>") for label, text in facts(found).items())
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        f"<title>Rastro load scenario: {name}</title><style>{_STYLE}</style>",
        f'<h1>{name}: <span class="{MARKS[found["ok"]]}">{"passed" if found["ok"] else "failed"}</span></h1>',
        f"<p>{escape(scenario['description'])}<br>Started {found['started']}</p>",
        f'<ul class="notes">{remarks}</ul>' if remarks else "",
        f"<h2>Objectives</h2><table>{verdicts}</table>",
        f"<h2>Steps</h2><table>{_row(steps[0], 'th')}{''.join(map(_row, steps[1:]))}</table>" if steps else "",
        f'<h2>Over time</h2><div class="charts">{charts}</div>',
        f"<h2>Figures</h2><table>{figures}</table>",
        "<h2>Scenario</h2><details><summary>As it was run, with flags and defaults</summary>",
        f"<pre>{escape(json.dumps(scenario, indent=2, ensure_ascii=False))}</pre></details></html>\n",
    ]
    return "\n".join(filter(None, parts))


def make_room(folder: Path) -> None:
    """So that a folder that cannot be written is known before the run, not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--report {folder} is not a folder that can be written: {error.strerror}") from None


def write(found: Figures, folder: Path) -> Path:
    """Returns the page's path."""
    (folder / "result.json").write_text(json.dumps(found, indent=2) + "\n", "utf-8")
    (path := folder / "report.html").write_text(page(found), "utf-8", "replace")
    return path
