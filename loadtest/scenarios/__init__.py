"""Load scenarios: the bundled files, and how one is read, run, judged and shown."""
