"""WMMSE, and the paper's Algorithm 1.

``steps.py`` has Steps 1 to 4 with their equations, and ``algorithm_1.py`` the iteration that calls them.
``fixed_antennas.py`` calls Steps 1 to 3 alone. ``iteration.py`` repeats either, and ``rescue.py`` can wrap it.
The other files are the numerical kernels behind Steps 3 and 4, and the journal paper's ``alternating.py``.
Step 5 is in ``precoding/analog/decomposition.py``.
"""
