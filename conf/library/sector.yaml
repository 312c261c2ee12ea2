defaults:
  - beams
  - _self_

kind: sector
