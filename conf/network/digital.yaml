_target_: trihybrid_torch.Digital
rf_chains: null  # one for each antenna, whatever the run says
