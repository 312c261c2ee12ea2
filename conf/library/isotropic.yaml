defaults:
  - beams
  - _self_

kind: isotropic
