"""Links alerts into tracks, one night at a time. Internal.

Every stage first proposes arcs, reading the state and changing nothing, so that any number of
workers can share the work; then it settles the proposals one by one in a fixed order.
"""
