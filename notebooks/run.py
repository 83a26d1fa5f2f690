"""Run every notebook from top to bottom; with --save, keep the outputs. Numbers pick some of them."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

numbers = tuple(argument for argument in sys.argv[1:] if argument.isdigit())
for path in sorted(Path(__file__).parent.glob(f"[{''.join(numbers) or '1-9'}]-*.ipynb")):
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
