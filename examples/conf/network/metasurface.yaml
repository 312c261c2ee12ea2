_target_: metasurface.Metasurface
attenuation_per_m: 0.6
frequency_ghz: 28.0
