"""The user's objective and constraints.

user            `UserFormulation`, which sorts them for the methods
functions       calls the user's functions, and checks what they return
constants       folds and checks their constant parts
domains         states where they are defined
indices         keeps the meaning of their indices, where links or channels are lost
linear          recognises linear constraints
monotonicity    recognises what can gain from more power
rows            scales their rows
time_sharing    states them as the master of the decomposition by channel
restated        states linear ones, and admission, for a relaxation
evaluator       checks and values plans
guide           values them for the local search
augmented_lagrangian
                values them, with slopes, for the search over powers
plan_values     the vocabulary at plans
own_variables   gives the user's own variables their values there
"""
