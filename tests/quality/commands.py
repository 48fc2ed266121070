"""The command line in this process, since starting Python again is most of what a short command costs."""

import os
import sys
from subprocess import CompletedProcess
from unittest.mock import patch

from typer.testing import CliRunner

from rastro.cli import main
from tests.services import environment


def run(*arguments, **settings):
    with (
        patch.dict(os.environ, environment(**settings)),
        patch.object(sys, "argv", ["rastro", *map(str, arguments)]),
        CliRunner().isolation() as (out, errors, *_),
    ):
        try:
            main()
        except SystemExit as ended:
            sys.stdout.flush()
            sys.stderr.flush()
            return CompletedProcess(arguments, ended.code, out.getvalue().decode(), errors.getvalue().decode())


def run_on(service, *arguments, **settings):
    return run(*arguments, "--data-dir", service.folder, **service.settings, **settings)
