"""From pilots to paths: what a base station can learn of its channels."""
