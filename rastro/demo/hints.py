"""Commands that query the running demo. They work pasted into any shell on this machine, in any folder."""

import shlex
import shutil
import sys

from rastro.data_dir import RUNNING
from rastro.demo.roster import IDS
from rastro.service import Running
from storage.embedded import binaries

# The URL has the database's password, so it is read from its private file and never shown.
_READ_URL = 'import json,sys; print(json.load(sys.stdin)["database_url"])'
_SQL = "SELECT type, count(*) FROM events GROUP BY type"


def hints(running: Running) -> str:
    settings, python = running.settings, shlex.quote(sys.executable)
    folder = settings.data_dir.resolve()
    token = f"{python} -m rastro token --data-dir {shlex.quote(str(folder))} --role analyst"
    if settings.master_key_file:
        token = f"RASTRO_MASTER_KEY_FILE={shlex.quote(str(settings.master_key_file.resolve()))} {token}"
    curl = f'curl -sg -H "Authorization: Bearer $TOKEN" \'{running.http}/api/v1'
    psql = "psql" if shutil.which("psql") else shlex.quote(str(binaries() / "psql"))
    url = f"$({python} -c '{_READ_URL}' < {shlex.quote(str(folder / RUNNING))})"
    return f"""\
Rastro is at {running.http} (API docs: /docs). {len(IDS)} simulated vehicles report to UDP port {running.udp_port}.
Ctrl-C stops it. To query it, paste into another terminal:

  TOKEN=$({token})
  {curl}/events?limit=5'
  {curl}/devices/{IDS[0]}/positions?limit=5'
  {psql} "{url}" -c '{_SQL}'
"""
