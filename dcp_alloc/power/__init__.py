"""The search over channels and powers, for a formulation that gains from power.

search   compares choices of channels, each at good powers
moves    the plans that it compares
ascent   good powers for each of them, by gradient ascent
levels   from those to a radio's levels
"""
