# @package _global_
# Eight users on 4x4 antennas.
defaults:
  - override /library: beams

suite_task: eight_users
seed: 2027
power_dbm: 20
rf_chains: 16
array:
  shape: [4, 4]
scene:
  users: 8
  drops: 40
