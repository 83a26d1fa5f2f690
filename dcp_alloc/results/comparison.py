"""Several methods on one network, side by side."""

from collections.abc import Sequence

from dcp_alloc.results.layout import Section
from dcp_alloc.results.result import Result, stages
from dcp_alloc.results.words import size


def of_comparison(results: Sequence[Result]) -> list[Section]:
    """Several methods on one network, each with a bound, then the stages of those that have any."""
    network = results[0].network
    header = ("method", "links", "fairness", "kept", "handoffs", "of optimum", "seconds")
    rows = [
        (
            result.method,
            f"{len(network.links) - len(result.unserved)} of {len(network.links)}",
            f"{result.fairness:.3f}",
            str(result.kept),
            str(result.handoffs),
            "" if result.gap is None else f"{1 - result.gap:.2%}",
            f"{result.seconds:.2f}",
        )
        for result in results
    ]
    title = f"{size(network)}: each plan is verified, and compared with the best that keeps as many"
    return [
        Section(title, "lrrrrrr", header, rows),
        *(stages(result) for result in results if result.milestones),
    ]
