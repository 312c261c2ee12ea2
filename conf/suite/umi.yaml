# @package _global_
# 3GPP's street canyon over 100 MHz, on a coupled panel.
defaults:
  - override /library: beams
  - override /scene: umi

suite_task: umi
seed: 2027
power_dbm: 30
noise_figure_db: 9
rf_chains: 8
array:
  shape: [4, 4]
  spacing_wavelengths: 0.6
  coupling: patterns
band:
  subcarriers: 8
  width_mhz: 100
scene:
  users: 4
  drops: 30
