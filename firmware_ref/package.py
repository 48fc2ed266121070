"""Builds the firmware into one zipapp, with the pure-Python libraries that it uses and their licences."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from importlib import metadata
from pathlib import Path
from typing import Mapping

from schemas.images import ImageError

SHARED = ("__init__", "bodies", "frame", "images", "levels", "questions", "service_codes")
LIBRARIES = ("ecdsa", "h11", "six")
_VERSION_FILE = "firmware_ref/version.py"


def sources(version: int) -> dict[str, bytes]:
    top = Path(__file__).resolve().parents[1]
    own = [*top.glob("firmware_ref/**/*.py"), *(top / "schemas" / f"{name}.py" for name in SHARED)]
    files = {path.relative_to(top).as_posix(): path.read_bytes() for path in own if path.name != "package.py"}
    for library in LIBRARIES:
        for file in metadata.files(library) or ():
            if file.name.startswith("LICEN"):
                files[f"licences/{library}.txt"] = file.read_binary()
            elif file.suffix == ".py" and not any(part.startswith("test") for part in file.parts):
                files[file.as_posix()] = file.read_binary()
    files[_VERSION_FILE] = f"VERSION = {version}\n".encode()
    files["__main__.py"] = b"from firmware_ref.__main__ import main\n\nraise SystemExit(main())\n"
    return files


def zipapp(files: Mapping[str, bytes], *, compressed: bool = True) -> bytes:
    """The same files give the same bytes."""
    whole = io.BytesIO()
    whole.write(b"#!/usr/bin/env python3\n")
    with zipfile.ZipFile(whole, "w") as archive:
        for name in sorted(files):
            archive.writestr(
                zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
            )
    return whole.getvalue()


def version_of(program: bytes) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(program)) as archive:
            if not archive.testzip() and (match := re.search(rb"VERSION = ([0-9]+)", archive.read(_VERSION_FILE))):
                return int(match[1])
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, RuntimeError, EOFError, OSError):
        pass
    raise ImageError("it is not a build of the firmware; make one with `rastro firmware build`")
