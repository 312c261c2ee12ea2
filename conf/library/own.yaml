# Your own function that gives a Library. Keys that you add are its arguments.
defaults:
  - beams
  - _self_

kind: own
_target_: ???
