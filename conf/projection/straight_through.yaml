defaults:
  - softmax
  - _self_

straight_through: true
