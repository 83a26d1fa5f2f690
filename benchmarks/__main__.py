"""python -m benchmarks [NAME ...]: run benchmarks, then rewrite their tables and figures in docs/.

With `--report`, only rewrite them, from the saved results.
"""

import importlib
import os
import sys

# One thread for every numerical library, so that solvers are compared core for core.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")


def main(arguments: list[str]) -> None:
    from benchmarks import harness

    every = {name: importlib.import_module(f"benchmarks.{name}") for name in harness.NAMES}
    if unknown := set(arguments) - {*every, "--report"}:
        raise SystemExit(f"unknown: {', '.join(sorted(unknown))}; the benchmarks are {', '.join(every)}")
    for name in [name for name in every if name in arguments] or every:
        if "--report" not in arguments:
            harness.save(name, every[name].measure())
        for marker, sections in every[name].report(harness.load(name)).items():
            harness.publish(marker, sections)


if __name__ == "__main__":
    main(sys.argv[1:])
