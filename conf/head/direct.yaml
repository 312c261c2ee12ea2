_target_: trihybrid_torch.projection.heads.DirectHead
rounds: null  # null is the head's own default, here 8
width: null  # here 32
starts: null  # here 1
