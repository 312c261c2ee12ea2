_target_: trihybrid_torch.experiments.methods.slow.SiteFixed
order: 32
