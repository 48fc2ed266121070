"""A line chart as inline SVG."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import groupby
from typing import Any

from loadtest.scenarios.objectives import shown

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 520, 220, 58, 22, 12, 26


def ticks(most: float) -> list[float]:
    """Round numbers from zero to `most` or just past it."""
    rough = max(most, 0.04) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * index for index in range(max(math.ceil(most / step), 1) + 1)]


def chart(title: str, series: Sequence[Mapping[str, Any]], lines: Mapping[str, str], limit: float | None) -> str:
    """`lines` has a legend for each key of the points. Empty if none has a value. A line breaks between steps."""
    values = {key: [point[key] for point in series if point[key] is not None] for key in lines}
    if not (drawn := [key for key in lines if values[key]]):
        return ""
    most = max(max(values[key]) for key in drawn)
    # A limit far above would flatten the lines.
    in_sight = limit if limit is not None and limit <= 5 * most else None
    up, end_s = ticks(max(most, in_sight or 0)), series[-1]["t_s"] or 1

    def x(seconds: float) -> float:
        return round(LEFT + seconds / end_s * (WIDTH - LEFT - RIGHT), 1)

    def y(value: float) -> float:
        return round(HEIGHT - BOTTOM - value / up[-1] * (HEIGHT - TOP - BOTTOM), 1)

    def rule(value: float, kind: str) -> str:
        return f'<path class="{kind}" d="M{LEFT} {y(value)}H{WIDTH - RIGHT}"/>'

    parts = [f'{rule(v, "grid")}<text x="{LEFT - 6}" y="{y(v) + 4}" text-anchor="end">{shown(v)}</text>' for v in up]
    across = [seconds for seconds in ticks(end_s) if seconds <= end_s]
    parts += [f'<text x="{x(s)}" y="{HEIGHT - 6}" text-anchor="middle">{shown(s, "s")}</text>' for s in across]
    legend = []
    for index, key in enumerate(drawn):
        path = ""
        for _, step in groupby(series, lambda point: point["devices"]):
            places = [f"{x(point['t_s'])} {y(max(point[key], 0))}" for point in step if point[key] is not None]
            path += f"M{'L'.join(places)}h0" if places else ""
        parts.append(f'<path class="line c{index}" d="{path}"/>')
        legend.append(f'<span class="key c{index}">{escape(lines[key])}</span>')
    if in_sight is not None:
        parts.append(rule(in_sight, "line limit"))
        legend.append('<span class="key limit">objective</span>')
    return (
        f"<figure><figcaption><b>{escape(title)}</b> {' '.join(legend)}</figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg></figure>'
    )
