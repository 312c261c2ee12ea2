kind: iid
_target_: trihybrid_torch.channel.scenes.textbook.Independent
has_path_loss: false  # so the axis is snr_db
drops: 200
users: 2
