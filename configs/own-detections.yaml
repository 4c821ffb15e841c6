description: Your own recorded detections, with every setting fitted to them. Needs --detections.
runs: 1  # Runs differ only in what is random, such as a lossy network.
detections:
  source: a table of time, sensor and x, y (or lat, lon, or range, bearing), or a folder with one
  correlated_errors: true
# With recorded sensors, the step, area, views, noise, detection rate, clutter, motion and cut-off
# are `auto` unless they are given. These are fitted as well:
sensors:
  - recorded: all
    min_score: auto
    tracker: {confirm_existence: 0.5}  # A node has only its own scans to be sure by.
tracker:
  miss_length: auto
  bias_std: auto
  max_position_std: auto
  central_birth: auto
  survival_probability: auto
  end_outside_view: auto
  detection_outside_view: 0
  fixed_sources: auto
  motion: imm
  imm: {quiet_share: 0.3, shares: [0.7, 0.3, 0]}  # Real objects are seldom quiet.
  learn: [motion, detection, clutter]  # A learnt noise would leave out the errors that last.
  confirm_existence: 0.8  # Real false alarms repeat, so a central track must be surer than even.
  birth_existence: 0.01
  prune_existence: 0.0001
fusion:
  at: [0]
  methods: [ms-lmb, anchored, cdp-wgl, local-only]
