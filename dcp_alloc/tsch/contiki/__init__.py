"""A schedule as C for Contiki-NG 5: one header, or a folder with a whole node.

export         fills in the templates, which are the files that end in .in
addresses      each node's link-layer address
time_sources   each node's parent
files          writes them, and overwrites nothing of the user's
"""
