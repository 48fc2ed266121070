"""Finds a scenario by name or path, and reads it."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from loadtest.scenarios.spec import Scenario, Table
from schemas.errors import InputError
from schemas.files.text import decode, one_line, quoted

MAX_FILE_BYTES = 64 * 1024
# The keys that flags replace.
FLAGS = {
    "fleet.devices": "--devices",
    "fleet.interval_s": "--interval",
    "fleet.zones": "--zones",
    "fleet.protocol": "--protocol",
    "fleet.seed": "--seed",
    "duration_s": "--duration",
}
_ADDRESSES = {"target", "url", "host", "token", "database_url"}


def bundled() -> dict[str, str]:
    """Each one's text, by name."""
    found = sorted((file for file in files("loadtest.scenarios").iterdir() if file.name.endswith(".toml")), key=str)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in found}


def text_of(name: str) -> str:
    """A bundled name wins over a file of that name, which is then `./NAME`."""
    if name in (known := bundled()):
        return known[name]
    if not Path(name).exists():
        raise InputError(f"{quoted(name)} is neither a file nor one of the scenarios {', '.join(known)}")
    with Path(name).open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is longer than {MAX_FILE_BYTES // 1024} KiB, which no scenario is")
    try:
        text = decode(data, name)
    except InputError as error:
        # TOML is UTF-8, so there is no flag for another encoding.
        raise InputError(re.sub(" or (name the encoding|give its).*", "", str(error))) from None
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")


def _keys(model: type[Table], prefix: str = "") -> list[str]:
    found = []
    for name, field in model.model_fields.items():
        found.append(prefix + name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Table):
                found += _keys(kind, f"{name}.")
    return found


def _unknown(key: str) -> str:
    last = key.rpartition(".")[2].lower()
    if last in _ADDRESSES:
        return f"{key}: a scenario never names its target; give --url and --token"
    known = _keys(Scenario)
    near = [other for other in known if other.rpartition(".")[2] == last]
    near = near or difflib.get_close_matches(key.lower(), known, 1)
    beside = [other for other in known if other.rpartition(".")[0] == key.rpartition(".")[0]]
    return f"{key} is not a key; " + (f"did you mean {near[0]}?" if near else f"expected one of {', '.join(beside)}")


def _complaint(error: ErrorDetails, given: Mapping[str, object]) -> str:
    key = one_line(".".join(map(str, error["loc"])))[:80]
    if not key:
        return error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        return _unknown(key)
    if error["type"] == "model_type":
        return f"{key} must be one table, as in [{key}]"
    value = error["input"]
    shown = quoted(value) if isinstance(value, str) else str(value).lower()[:60]
    return f"{FLAGS[key] if key in given else key} is {shown}, but {error['msg'].removeprefix('Input ')}"


def _parsed(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply; a scenario has only tables of plain values") from None
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
        raise InputError(f"{name} is not TOML: {one_line(str(error))[:200]}, in {quoted(line)}") from None


def read(name: str, overrides: Mapping[str, object] | None = None) -> Scenario:
    """`overrides` are by the keys of `FLAGS`; None leaves a key as the file has it."""
    data = _parsed(text_of(name), name)
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    for key, value in given.items():
        table, _, last = key.rpartition(".")
        if isinstance(holder := data.setdefault(table, {}) if table else data, dict):
            holder[last] = value
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        complaints = [_complaint(one, given) for one in error.errors()[:10]]
        raise InputError(f"{name}: " + "\n  ".join(complaints)) from None
