# @package _global_
# The paper's case, with the stand-in antenna.
suite_task: paper
seed: 2027
power_dbm: 10
