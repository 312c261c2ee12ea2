"""``Link``, which joins the paths, the patterns, their coupling and the objective, and what is built on it."""
