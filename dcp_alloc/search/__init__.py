"""The maximum-weight feasible set of links on one channel, and the local search that is built on it.

A set is feasible if its links can all meet their SINR targets on the channel at once. A pair is a link on a
channel. Fairness is proportional fairness: Σ weight × ln(the link's number of channels).

    branch_and_bound      finds the best set at given prices
    pricing               runs that on many channels at once, as the pricing step of column generation
    sweep                 block coordinate ascent: each channel in turn gets its best set
    large_neighbourhood   the sweeper for the paper's objectives. It changes large sets a cluster at a time
    black_box             the sweeper for a user-defined objective or constraints, by finite differences
    climbing              one sweep at given prices, and hill climbing
    noising               sweeps under noise that dies away, and admission
    moves                 what a user's formulation needs between sweeps: ruin, oscillation and repair
    resources             iterated local search for resource constraints
    local_search          the method `greedy`, which chooses among those parts
    greedy_rounding       from a fractional x to a plan
    clusters              overlapping clusters of links that interfere most
    kernel_data           the arrays that the compiled code works on
    compiling             numba, and its cache
"""
