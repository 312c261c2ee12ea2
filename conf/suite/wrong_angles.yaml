# @package _global_
# Angles that are known to 2 degrees, and robust refits for all.
defaults:
  - override /library: beams

suite_task: wrong_angles
seed: 2027
power_dbm: 30
estimation:
  angle_error_deg: 2
robust:
  draws: 32
scene:
  drops: 100
