extends: cmc
description: Five real robots track each other by range and bearing (UTIAS MRCLAM). Needs --detections.
dt: 0.25
detections:
  source: >-
    the UTIAS Multi-Robot Cooperative Localization and Mapping data set (Leung et al., IJRR 30(8),
    2011); docs/real-detections.md says how to convert it
  empty_scans: regular  # The cameras never stop, and scans with no robot are not logged.
sensors:
  - recorded: all
    view:  # 32° either way, from 1 to 8 m: a robot does not see itself.
      shape: polygon
      vertices: [[0.85, -0.53], [6.8, -4.25], [8, 0], [6.8, 4.25], [0.85, 0.53]]
    range_is_depth: true
    scan_period: 0.237
    noise_std: 0.15
    azimuth_std_deg: 1
    detection_probability: 0.35
    clutter_rate: 0.01
tracker:
  acceleration_std: 0.01
  birth_position_std: 0.2
  birth_speed_std: 0.07
  birth_existence: 0.3
  confirm_existence: 0.5
  survival_probability: 0.999
  end_outside_view: false  # A robot is out of everyone's view most of the time.
  detection_outside_view: 0
  max_position_std: 1.5
  miss_length: 20
  bias_std: 0
fusion:
  dbscan: {eps: 0.6}
  meanshift: {bandwidth: 0.4}
  tc: {cutoff: 0.6}
