"""The default linker, in which an orbit decides every link. `steps.py` is the place to start.

Every step first proposes arcs, reading the state and changing nothing, so that any number of
workers can share the work; then it settles the proposals one by one in a fixed order.
"""
