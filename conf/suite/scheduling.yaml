# @package _global_
# Four of sixteen users.
defaults:
  - override /library: beams

suite_task: scheduling
seed: 2027
power_dbm: 20
max_users: 4
rf_chains: 8
array:
  shape: [4, 4]
scene:
  users: 16
  drops: 40
