"""Channels and powers for a formulation that gains from power, and bounds on any formulation of the user's.

The decomposition by channel, which docs/rate-bound.md derives:

    goal                 what it is asked to solve
    decomposition        its plans and its bounds
    column_generation    the loop between the master and the pricing
    master               the best shares of known columns, and their prices
    diving               from those shares to a plan
    pricing              runs the next two on all channels, in parallel
    coordinate_ascent    good powers for one channel
    branch_and_bound     its best powers, with a proof
    channel, box         the problem and the nodes that those work on
    reduction, separable how a node is shrunk, and its bound

The local search:

    search               compares choices of channels, each at good powers
    sweeps               the plans that it compares, from a model of the formulation
    iterated_search      the compiled search on that model, by coordinate_ascent
    moves                further plans, on a small network
    comparison           which of them it goes on from
    ascent               good powers for each of them, by gradient ascent
    trade_off            the same against handoffs
    levels               the same among a radio's levels
"""
