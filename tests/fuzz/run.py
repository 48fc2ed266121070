"""Fuzzes every target with atheris, guided by coverage. An input's first byte chooses its target.

PYTHONPATH=FOLDER_WITH_ATHERIS python -m tests.fuzz.run --seconds 600
"""

import argparse
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["console", "firmware_ref", "ingest", "rastro", "schemas"]):
    from tests.fuzz.targets import TARGETS

HANG_S = 20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS), metavar="TARGET")
    parser.add_argument("--folder", type=Path, help="For the corpus, and any input that fails. A new one by default.")
    options = parser.parse_args()
    folder = options.folder or Path(tempfile.mkdtemp(prefix="rastro-fuzz-"))
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for index, name in enumerate(options.only):
        for number, seed in enumerate(TARGETS[name].seeds):
            (corpus / f"{name}-{number}").write_bytes(bytes([index]) + seed)

    def one(data):
        name = options.only[int.from_bytes(data[:1]) % len(options.only)]
        try:
            TARGETS[name].run(data[1:])
        except Exception as error:
            error.add_note(f"TARGETS[{name!r}].run({data[1:]!r})")
            print(*error.__notes__, file=sys.stderr)
            raise

    print(f"Fuzzing {len(options.only)} targets for {options.seconds} s in {folder}", file=sys.stderr)
    limits = [f"-max_total_time={max(options.seconds, 1)}", f"-timeout={HANG_S}", "-max_len=4096"]
    atheris.Setup([sys.argv[0], str(corpus), *limits, f"-artifact_prefix={folder}/", "-print_final_stats=1"], one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
