"""Choosing each antenna's state. docs/projection.md has the equations.

A *projection* turns costs into shares (``soft.py``). The *relaxation* turns shares into a link (``Link.with_shares``).
A *step rule* moves the costs, in one of three ways:

- ``soft_adam.py``: by autograd and Adam. Read this one first.
- ``soft_ascent.py``: by the slope in closed form, in the loop of ``mixture_ascent.py``.
- ``heads.py``: in the same loop, by the learned rule of ``head_round.py``.

With coupling or an objective of your own, the last two go on in ``logit_ascent.py``.
``hard.py`` is the paper's projection. ``search.py`` tries the states in turn, and ``bound.py`` bounds them all.

Except in ``hard.py``, some letters mean other things than in the paper. c is a cost, w a share and T a temperature.
h_nr is antenna n's column of the channel in state r, G = H H^H the Gram matrix, and C the rate's slope in G.
A *mixture* is that of ``Link.with_shares``; ``Link.with_mixture`` sums fields, and is for harmonics.
"""
