"""How much memory a relaxation takes, known before it is built."""

from dcp_alloc.convex.pairs import Pairs


def dpp_bytes(pairs: Pairs) -> float:
    """Under DPP, cvxpy holds an index of variables × parameter entries for each vectorised constraint."""
    blocks = [*pairs.interference, *pairs.budgets]
    variables = sum(block.pair.size for block in blocks) + 3 * (pairs.size + len(pairs.exclusions))
    return 8.0 * variables * pairs.free_size * (len(blocks) + 3)
