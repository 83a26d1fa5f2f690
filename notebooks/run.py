"""Run every notebook from top to bottom; with --save, keep the outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook, timeout=600, record_timing=False, resources={"metadata": {"path": path.parent}}
    ).execute()
    # A warning would carry a local path into the saved notebook, and means that the lesson is out of date.
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if warnings := [output.text for output in outputs if output.get("name") == "stderr"]:
        raise SystemExit(f"{path.name} wrote to standard error:\n{warnings[0]}")
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path.name} ran")
