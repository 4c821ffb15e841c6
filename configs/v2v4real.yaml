extends: cmc
description: Traffic seen by the lidars of two real cars (V2V4Real). Needs --detections.
detections:
  source: >-
    V2V4Real (Xu et al., CVPR 2023) with the detections of https://github.com/eddyhkchiu/DMSTrack,
    in the first car's frame; docs/real-detections.md says how to convert them
sensors:
  - recorded: all
    noise_std: 0.5
    detection_probability: 0.65
    clutter_rate: 1.5
    min_score: 0.35
    tracker: {confirm_existence: 0.5}
tracker:
  acceleration_std: 3  # The frame brakes and turns with the first car.
  birth_position_std: 0.6
  birth_speed_std: 12
  survival_probability: 0.95  # Cars pass through the lidars' reach in a few seconds.
  miss_length: 3
  bias_std: 0
fusion:
  dbscan: {eps: 3}
  meanshift: {bandwidth: 2}
  tc: {cutoff: 3}
metrics: {cutoff: 2}
