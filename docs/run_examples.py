"""Run the Python examples and the `dcp-alloc` commands of the README and of each page, in empty folders."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# These take long, or need a trace that is not distributed. The tests cover both commands.
SKIPPED = re.compile(r"dcp-alloc reproduce|grenoble")


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_python(page: Path) -> int:
    """A page's examples are one program, in which a warning is an error. Text below one is its output."""
    examples = blocks(page, "python")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-W", "error", "-c", "\n".join(examples)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{page.name}:\n{done.stdout}{done.stderr}")
    for shown in re.findall(r"```\n\n```text\n(.*?)\n```", page.read_text(encoding="utf-8"), re.DOTALL):
        if shown not in done.stdout:
            raise SystemExit(f"{page.name} shows\n{shown}\nbut its examples print\n{done.stdout}")
    return len(examples)


def run_commands(page: Path) -> int:
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        line for line in lines if line.startswith(("dcp-alloc", "printf")) and not SKIPPED.search(line)
    ]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            done = subprocess.run(
                command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
            )
            # A plan can be judged on a later survey without being valid on its mean.
            if done.returncode and not (
                done.returncode == 1 and "is not valid" in done.stdout and "later" in command
            ):
                raise SystemExit(f"{page.name}: {command}\n{done.stdout}{done.stderr}")
    return len(commands)


with ThreadPoolExecutor(2) as pool:
    print(sum(pool.map(run_python, PAGES)), "Python examples ran")
    print(sum(pool.map(run_commands, PAGES)), "commands ran")
