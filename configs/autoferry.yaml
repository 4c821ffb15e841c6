extends: cmc
description: Boats seen by a real ferry's lidar, radar and two cameras (Autoferry). Needs --detections.
dt: 0.5
detections:
  source: >-
    https://github.com/Autoferry/sensor_fusion_dataset (Helgesen et al., 2022);
    docs/real-detections.md says how to convert it
sensors:
  - recorded: [lidar]
    view: {range: 140}
    object_size: 22  # A ship returns several detections.
    noise_std: 5
    detection_probability: 0.6
    clutter_rate: 1.5
    tracker: {miss_length: 10}
  - recorded: [radar]
    view: {range: 250}  # It sees further, but what is out there is the shore and its traffic.
    object_size: 10
    noise_std: 5
    detection_probability: 0.85
    clutter_rate: 2
  - recorded: [eo, ir]
    view: {range: 250}
    azimuth_std_deg: 18  # Each errs by 2°, but by the same 2° for dozens of frames.
    detection_probability: 0.3
    clutter_rate: 20
    tracker: {miss_length: 12, central_birth: false, prune_existence: 0.005}
tracker:
  acceleration_std: 0.3
  birth_position_std: 6
  birth_speed_std: 3
  survival_probability: 0.99
  birth_existence: 0.03
  max_position_std: 20
  miss_length: null
  bias_std: 0
  central_birth: true
fusion:
  dbscan: {eps: 15}
  meanshift: {bandwidth: 15}
  tc: {cutoff: 20}
metrics: {cutoff: 20}
