"""The two settings of the pipeline: the paper as printed, and the same steps at their best."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """
    Attributes:
        omega, relative_omega: Algorithm 1 stops when a step gains no more than ω, or than this share of
            the objective's unit.
        max_steps, max_rounds: Caps on Algorithms 1 and 2.
        tolerance: The accuracy asked of the solver: far finer than ω. At 1e-8, later steps stall.
        rough_steps: This many first steps are ten times less accurate: they only point the way.
        sharpness: α is in proportion to x to this power. 1 is (11).
        prune_below: A pair leaves the problem when its x is less than this share of its link's greatest.
        dpp_bytes: A problem whose parameters would take more memory to compile is rebuilt at each step.
        mended: Condense f2, scale the trade-off by real plans, round in order of x, and search locally.
    """

    omega: float = 0.1
    relative_omega: float = 1e-4
    max_steps: int = 100
    max_rounds: int = 50
    tolerance: float = 1e-5
    rough_steps: int = 0
    sharpness: float = 1.0
    prune_below: float = 0.0
    dpp_bytes: float = 1.2e9
    mended: bool = False


PAPER = Settings()

CONVEX = Settings(
    omega=0.0,
    relative_omega=2e-2,
    max_steps=30,
    max_rounds=2,
    tolerance=1e-3,
    rough_steps=2,
    sharpness=2.0,
    prune_below=0.08,
    dpp_bytes=1.5e7,
    mended=True,
)
