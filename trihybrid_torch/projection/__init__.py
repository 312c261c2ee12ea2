"""Choosing each antenna's state. docs/projection.md has the equations.

A *projection* turns costs into shares (``soft.py``). The *relaxation* turns shares into a link (``Link.with_shares``).
A *step rule* moves the costs, in one of three ways:

- ``soft_adam.py``: by autograd and Adam. Read this one first.
- ``soft_ascent.py``: by the slope in closed form, in the loop of ``mixture_ascent.py``.
- ``heads.py``: in the same loop, by the learned rule of ``head_round.py``.

``hard.py`` is the paper's projection. ``search.py`` tries the states in turn, and ``bound.py`` bounds them all.
"""
