"""Execute the notebooks and save their outputs, or with --check only execute them."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "notebooks", nargs="*", type=Path, default=sorted(Path(__file__).parent.glob("*.ipynb"))
    )
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            resources = {"metadata": {"path": folder}}
            NotebookClient(
                notebook, timeout=900, resources=resources, record_timing=False, store_widget_state=False
            ).execute()
        for cell in notebook.cells:
            if cell.cell_type == "code":  # a progress bar means nothing once its kernel is gone
                cell.outputs = [
                    out for out in cell.outputs if not any("widget" in kind for kind in out.get("data", ()))
                ]
        if not arguments.check:
            nbformat.write(notebook, path)
        print(path.name, "ran")
