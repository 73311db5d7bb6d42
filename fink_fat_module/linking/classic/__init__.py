"""The linker of Le Montagner et al. (2023): association on the sky first, the orbit fit afterwards.

`night.py` is the paper's Algorithm 2, and the place to start. docs/paper.md lists where this departs from it.
"""
