"""Rates and precoders.

Every solver takes a ``Link`` at unit noise and unit power (see ``Paths.normalised``). Solvers return the
precision that they are given, but work in double precision: at 60 dBm the noise is below the last digit of a
single-precision Gram matrix.
"""
