extends: hetero-35
description: hetero-35 with the bias, lingering errors, runs of misses and ghosts of real sensors.
runs: 10
# Against the noise of 10 m, the flaws are of the size that real cameras, lidars and radars show.
sensors:
  - kind: radar
    grid: {rows: 10, columns: 10, cells: even}
    view: {range: 150}
    detection_probability: 0.98
    clutter_rate: 0.1
    bias_std: 10
    azimuth_bias_std_deg: 1
    error_correlation: 0.8
    miss_length: 3
    ghosts: 0.05
    clock_offset_std: 0.1
  - kind: position
    grid: {rows: 10, columns: 10, cells: odd}
    view: {range: 300}
    detection_probability: 0.7
    clutter_rate: 1
    bias_std: 10
    error_correlation: 0.5
    miss_length: 3
    ghosts: 0.05
    clock_offset_std: 0.1
tracker: {bias_std: 10, azimuth_bias_std_deg: 1}  # ms-lmb learns the biases.
fusion:
  methods: [tc-ospa2, cdp-wgl, ms-lmb, anchored]
sweep:
  sensors.*.bias_std: [0, 5, 10, 20]
