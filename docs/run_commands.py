"""Run each `dcp-alloc` command that the README and the pages show, page by page in an empty folder."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
# These take long, or need a trace that is not distributed. The tests cover both commands.
SKIPPED = re.compile(r"dcp-alloc reproduce|grenoble")


def run(page: Path) -> int:
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    lines = [line for block in blocks for line in block.splitlines()]
    commands = [line for line in lines if line.startswith("dcp-alloc") and not SKIPPED.search(line)]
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
    print(sum(pool.map(run, [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))])), "commands ran")
