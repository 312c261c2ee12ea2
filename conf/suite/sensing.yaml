# @package _global_
# A least gain towards a target.
defaults:
  - override /library: beams

suite_task: sensing
seed: 2027
power_dbm: 10
array:
  shape: [4, 4]
sensing:
  targets_deg: [[90, 40]]
  min_gain_dbi: 15
scene:
  drops: 30
