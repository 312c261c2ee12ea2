_target_: trihybrid_torch.Subarrays
