# @package _global_
# The stand-in as a physical array, whose wires couple.
suite_task: coupled
seed: 2027
power_dbm: 10
array:
  coupling: ports
  spacing_wavelengths: [0.5, 0.6]
scene:
  drops: 100
