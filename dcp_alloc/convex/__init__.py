"""The paper's method in cvxpy: successive convex approximation of a relaxation, and rounding.

The paper is Byun, Kansanen, Balasingham and Gil, "Achieving Fair Spectrum Allocation and Reduced Spectrum
Handoff in Wireless Sensor Networks: Modeling via Biobjective Optimization", 2014. Numbers in brackets are its
equations. A pair is a link on a channel. It is used if x = 1, and then sends with a share p of its budget.

    Ω(f1)   maximise f1 = Σ over links of w ln Σ x     proportional fairness, with the weights w
    Ω(f2)   maximise f2 = Σ L x                        kept pairs; L is 1 where the previous plan had the pair
    c1      x (Σ F x p + u) <= p   for each pair       the SINR target; F and u are normalized gain and noise
    c2      Σ x p <= 1             for each sender     the budget, of which p is a share

The relaxation lets x lie between 0 and 1. In β = ln x and γ = ln p, the constraints are then convex.

The equations:

    pairs           which pairs have variables, and the terms of their constraints
    relaxation      (9): the constraints as log-sum-exps, for disciplined convex programming
    geometric       (4) and (5): the same as posynomials, for a geometric program
    vocabulary      the variables, and the expressions that objectives and constraints are written in
    model           a relaxation with f1, f2 and the user's formulation, as a `SignomialProgram`
    stages          Ω(f1), Ω(f2) and the Chebyshev problem (20)
    formulation/    the user's objective and constraints

The algorithms:

    condensation    Algorithm 1
    rounding        Algorithm 2
    starts          the first α
    acceleration    a faster step for Algorithm 1
    pipeline        builds the models of a run, and has them solved
    record          its steps and milestones
    paper, tuned    the methods `paper` and `convex`
    dives           their plans from the decomposition by channel
    proved          `exact` and `certify` for a formulation that needs that decomposition
    best_powers     the best powers on fixed channels, for a formulation that gains from power
    at_best_powers  the search over channels for such a formulation
    fixed_channels  the user's formulation on fixed channels, with its dual variables
    no_choice       its optimum and proof, where no link has a choice of channels
    front           the user's objective against kept channels
    safest_powers   the powers of least outage, on fixed channels

What is public:

    stepped         `Relaxation` and `GeometricRelaxation`: a model of each mode, with steps to take by hand
    named           their constraints by name, with the dual variables
    sensitivity     what each limit costs, per dB
    comparison      Algorithm 1, timed on each solver
"""

from dcp_alloc.convex.comparison import compare_solvers
from dcp_alloc.convex.stepped import GeometricRelaxation, Relaxation

__all__ = ["GeometricRelaxation", "Relaxation", "compare_solvers"]
