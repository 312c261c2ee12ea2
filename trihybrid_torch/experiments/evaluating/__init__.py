"""A whole run of ``evaluate.py``: it computes the chunks, and writes what follows from them."""
