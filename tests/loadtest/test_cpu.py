import subprocess
import sys

import psutil

from loadtest.cpu import cpu_s, local_backend
from loadtest.race.meter import compiler_s

BURN = "import time\nwhile time.process_time() < 0.3: pass"
PARENT = (
    f"import subprocess, sys; subprocess.run([sys.executable, '-c', {BURN!r}]); print(flush=True); sys.stdin.read()"
)


def test_a_child_that_has_exited_still_counts():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        process = psutil.Process(parent.pid)
        assert process.children() == []
        assert cpu_s([process]) - sum(process.cpu_times()[:2]) > 0.25


def test_only_threads_named_as_a_jvm_names_its_compilers_count_as_compiling():
    script = f"""import pathlib, sys, threading, time
def compile():
    pathlib.Path("/proc/thread-self/comm").write_text("C2 CompilerThre")
    while time.thread_time() < 0.1: pass
    print(flush=True); sys.stdin.read()
{BURN}
threading.Thread(target=compile).start()"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        assert 0.05 < compiler_s(psutil.Process(child.pid)) < 0.25


async def test_a_local_server_is_found(database):
    async with database.connection() as connection:
        assert (await local_backend(connection)).pid == connection.get_server_pid()
