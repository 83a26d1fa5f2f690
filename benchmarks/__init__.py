"""Every measured figure of the docs. Run `make benchmarks` on an idle machine."""
