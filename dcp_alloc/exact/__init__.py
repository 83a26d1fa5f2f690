"""The method `exact`: column generation, Lagrangian bounds, reduced-cost fixing and an integer program.

A plan is one feasible set for each channel: links that can all meet their SINR targets there at once. It has
three measures: the weight of the links that it serves; fairness, Σ weight × ln(channels); and kept pairs, the
assignments of a link to a channel that the previous plan also had. A goal maximises one measure under lower
limits on the others.

    tradeoff, pareto        the entry points: which goals to solve, for one plan or for the whole front
    solver                  solves one goal, by the steps below
    effort                  how much work each attempt at a goal may do
    incumbent               a goal's best plan, its bound, and the test of whether they have met
    lagrangian              goals, prices, and the bounds that any prices prove
    master                  the restricted master problem
    column_generation       solves its linear relaxation
    diving                  rounds that to a plan
    enumeration             lists the columns that a better plan could use, and solves the integer program
    knapsacks/              a tighter bound, and plans, where power budgets bind
    heuristic_prices        bounds that need no linear program
    cluster_decomposition   a bound where sets are too large to price
"""
