"""Arrays as PostgreSQL's text. asyncpg checks each element's type in Python, which costs more than storing it."""

from collections.abc import Sequence

import orjson


def literal(numbers: Sequence[float | None]) -> str:
    """Of numbers or booleans, for a parameter cast as in `$1::text::integer[]`. None and NaN are NULL."""
    return f"{{{orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1]}}}"


def moment(ms: str) -> str:
    """SQL for the time that a column of milliseconds since 1970 stands for. It is exact until the year 2255."""
    return f"timestamptz 'epoch' + {ms} * interval '1 ms'"
