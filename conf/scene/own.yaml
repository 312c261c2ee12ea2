# Your own sampler. Keys that you add are its arguments.
kind: own
_target_: ???
drops: null  # all of a Scene, or 200 of a sampler
users: null
