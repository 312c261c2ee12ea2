# @package _global_
# Walking users, and states that are held for 3 ms.
defaults:
  - override /library: beams

suite_task: held_states
seed: 2027
power_dbm: 10
time:
  speed_kmh: 3
  hold_ms: 3
  switch_us: 10
