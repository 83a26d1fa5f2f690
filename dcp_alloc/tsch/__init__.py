"""Centralized scheduling for time-slotted channel hopping (TSCH), with proportionally fair rates.

`scheduler` runs the steps in this order:

    routing           a collection tree, by shortest paths and then local search
    rate_allocation   network utility maximization: a convex program for the rates, and its Lagrangian bound
    cell_counts       integer programs for admission, and for each link's whole number of cells
    first_cells       one cell for each link, by backtracking: a schedule to fall back on
    placement         a slot and a channel offset for each cell, by assignment problems

They share these models:

    slotframe         the slots, and the channel hopping sequence
    delivery          each link's packet delivery ratio
    flows             whose packets each link forwards, and the rates that given cells allow
    interference      the SINR model between the cells of one slot
    cell_matrix       a slotframe that is being filled

`traffic` gives a schedule's latency and duty cycle, and `latency_limit` chooses the slotframe by them.
`verify` checks any schedule, and `contiki/` exports one.
"""
