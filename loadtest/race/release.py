"""The Traccar release and the Java that the user names, checked before anything starts."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path
from typing import NamedTuple

from schemas.errors import InputError

JAR = "tracker-server.jar"
CHANGELOG = "schema/changelog-master.xml"
# The first with insert batching. Much older ones also ignore the setting that keeps other protocols' ports shut.
OLDEST = (6, 14)
OLDEST_JAVA = 21
_MAX_MANIFEST_BYTES = 2**20


class Release(NamedTuple):
    folder: Path
    version: str


class Java(NamedTuple):
    program: Path
    version: str


def release_in(folder: Path) -> Release:
    if not folder.is_dir():
        raise InputError(f"--traccar {folder} is not a folder; name an unpacked release")
    if missing := [name for name in (JAR, "lib", CHANGELOG) if not (folder / name).exists()]:
        raise InputError(f"--traccar {folder} has no {', '.join(missing)}; name an unpacked release")
    try:
        with zipfile.ZipFile(folder / JAR) as jar, jar.open("META-INF/MANIFEST.MF") as file:
            manifest = file.read(_MAX_MANIFEST_BYTES).decode(errors="replace")
    except (zipfile.BadZipFile, KeyError):
        raise InputError(f"{folder / JAR} is not a jar with a manifest; unpack the release again") from None
    found = re.search(r"^Implementation-Version: ((\d{1,4})\.(\d{1,4})\S*)", manifest, re.MULTILINE)
    if not found or (int(found[2]), int(found[3])) < OLDEST:
        version = f"is version {found[1]}" if found else "states no version"
        raise InputError(f"{folder / JAR} {version}, expected {OLDEST[0]}.{OLDEST[1]} or later")
    return Release(folder.resolve(), found[1])


def java_for(release: Release, named: Path | None) -> Java:
    """The one that is named, or else the release's own, or else the one on the PATH."""
    own = release.folder / "jre" / "bin" / "java"
    wanted = named or (own if own.exists() else "java")
    advice = f"give --java the program of Java {OLDEST_JAVA} or later"
    if not (program := shutil.which(wanted)):
        raise InputError(f"{wanted} is not a program here; {advice}")
    try:
        said = subprocess.run([program, "-version"], capture_output=True, text=True, errors="replace", timeout=30)
    except subprocess.TimeoutExpired:
        raise InputError(f"{program} did not tell its version; {advice}") from None
    found = re.search(r'version "((\d{1,4})[^"]*)"', said.stderr)
    if not found or int(found[2]) < OLDEST_JAVA:
        raise InputError(f"{program} is {f'Java {found[1]}' if found else 'not Java'}; {advice}")
    return Java(Path(program).absolute(), found[1])
