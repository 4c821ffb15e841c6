description: People in a room, seen by four real cameras (the CMC sequences). Needs --detections.
runs: 1  # Runs differ only in what is random, such as a lossy network.
detections:
  source: >-
    the CMC sequences of Ong, Vo, Vo, Kim and Nordholm
    (https://github.com/researchwork888/Multi-view-3D-multi-object-tracking-dataset), as the foot
    of each box on the floor; docs/real-detections.md says how to convert them
# Detection rate, clutter, runs of misses and the score threshold stay `auto`: they change with the
# crowd and the detector.
sensors:
  - recorded: all
    kind: range-bearing  # A camera knows direction better than distance.
    noise_std: 0.15
    azimuth_std_deg: 1.2
    min_score: auto
    tracker: {confirm_existence: 0.5}
tracker:
  acceleration_std: 0.5
  birth_speed_std: 0.6
  bias_std: 0.1
  miss_length: auto
  max_position_std: auto
  central_birth: auto
  survival_probability: 0.98
  confirm_existence: 0.8  # Real false alarms repeat, so a central track must be surer than even.
  birth_existence: 0.01
  prune_existence: 0.0001
fusion:
  at: all
  methods: [ms-lmb, anchored, cdp-wgl, tc-ospa2, dbscan-wgl, meanshift-wgl, local-only]
  dbscan: {eps: 0.9, engine: compiled}
  meanshift: {bandwidth: 0.9}
  tc: {cutoff: 1}
metrics: {cutoff: 1}
placement: actor-per-node
