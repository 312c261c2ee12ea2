"""Helpers that know nothing of radio: errors, text, shapes, matrices and batches."""
