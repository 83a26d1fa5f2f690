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
    moves                the plans that it compares
    ascent               good powers for each of them, by gradient ascent
    levels               from those to a radio's levels
"""
