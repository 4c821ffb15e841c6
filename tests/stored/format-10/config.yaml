name: format-10
description: Two radars and two cameras track eight objects; every node is an actor and fuses.
runs: 2
point_runs: []
precision: {}
seed: 0
steps: 8
dt: 1.0
dimensions: 2
origin: null
area:
  x: [-500.0, 500.0]
  y: [-500.0, 500.0]
  z: null
obstacles: []
clutter_regions: []
objects:
  count: 8
  birth_steps: [0, 15]
  speed: [8.0, 15.0]
  acceleration_std: 0.2
  manoeuvres: false
  short_lived: 0.0
  lifetime: [40, 60]
  redraw: true
data:
  path: null
  source: null
  id: null
  time: null
  lat: null
  lon: null
  x: null
  y: null
  z: null
  columns: {}
  no_id: null
  delimiter: null
  encoding: null
  date_order: null
  decimal: null
  time_unit: null
  length_unit: null
  start: null
  end: null
  speed_up: 1.0
  centre: null
  max_gap: null
  max_speed: null
  smoothing: 0.0
  stay_inside: false
  min_steps: 2
  min_travel: 0.0
  max_objects: null
detections:
  path: null
  source: null
  sensors: all
  angles: null
  frame: shared
  empty_scans: auto
  correlated_errors: false
  time: null
  sensor: null
  x: null
  y: null
  z: null
  lat: null
  lon: null
  range: null
  bearing: null
  elevation: null
  score: null
  heading: null
sensors:
- kind: radar
  elevation: true
  range_rate: false
  options: {}
  position: [-250.0, -250.0]
  grid: null
  random: null
  height: 0.0
  recorded: []
  path: null
  view:
    shape: circle
    range: 500.0
    heading_deg: 0.0
    width_deg: 90.0
    vertices: []
    elevation_deg: null
  detection_probability: 0.98
  clutter_rate: 1.0
  noise_std: 10.0
  range_rate_std: 2.0
  azimuth_std_deg: 1.0
  elevation_std_deg: null
  clutter_speed: 30.0
  falloff: null
  scan_period: null
  clock_offset_std: 0.0
  bias_std: 0.0
  azimuth_bias_std_deg: 0.0
  error_correlation: 0.0
  miss_length: null
  ghosts: 0.0
  assumed:
    noise_std: null
    azimuth_std_deg: null
    detection_probability: null
    clutter_rate: null
    elevation_std_deg: null
    falloff: true
    obstacles: true
    clutter_regions: true
  min_score: null
  object_size: null
  range_is_depth: false
  stated_noise: none
  tracker: {}
- kind: radar
  elevation: true
  range_rate: false
  options: {}
  position: [500.0, 500.0]
  grid: null
  random: null
  height: 0.0
  recorded: []
  path: null
  view:
    shape: sector
    range: 900.0
    heading_deg: 225.0
    width_deg: 90.0
    vertices: []
    elevation_deg: null
  detection_probability: 0.95
  clutter_rate: 1.0
  noise_std: 10.0
  range_rate_std: 2.0
  azimuth_std_deg: 1.0
  elevation_std_deg: null
  clutter_speed: 30.0
  falloff: null
  scan_period: null
  clock_offset_std: 0.0
  bias_std: 0.0
  azimuth_bias_std_deg: 0.0
  error_correlation: 0.0
  miss_length: null
  ghosts: 0.0
  assumed:
    noise_std: null
    azimuth_std_deg: null
    detection_probability: null
    clutter_rate: null
    elevation_std_deg: null
    falloff: true
    obstacles: true
    clutter_regions: true
  min_score: null
  object_size: null
  range_is_depth: false
  stated_noise: none
  tracker: {}
- kind: position
  elevation: true
  range_rate: false
  options: {}
  position: [-250.0, 250.0]
  grid: null
  random: null
  height: 0.0
  recorded: []
  path: null
  view:
    shape: circle
    range: 500.0
    heading_deg: 0.0
    width_deg: 90.0
    vertices: []
    elevation_deg: null
  detection_probability: 0.9
  clutter_rate: 2.0
  noise_std: 10.0
  range_rate_std: 2.0
  azimuth_std_deg: 1.0
  elevation_std_deg: null
  clutter_speed: 30.0
  falloff: null
  scan_period: null
  clock_offset_std: 0.0
  bias_std: 0.0
  azimuth_bias_std_deg: 0.0
  error_correlation: 0.0
  miss_length: null
  ghosts: 0.0
  assumed:
    noise_std: null
    azimuth_std_deg: null
    detection_probability: null
    clutter_rate: null
    elevation_std_deg: null
    falloff: true
    obstacles: true
    clutter_regions: true
  min_score: null
  object_size: null
  range_is_depth: false
  stated_noise: none
  tracker: {}
- kind: position
  elevation: true
  range_rate: false
  options: {}
  position: [250.0, -250.0]
  grid: null
  random: null
  height: 0.0
  recorded: []
  path: null
  view:
    shape: polygon
    range: 300.0
    heading_deg: 0.0
    width_deg: 90.0
    vertices: [[-500.0, -250.0], [250.0, -250.0], [250.0, 500.0], [-250.0, 500.0]]
    elevation_deg: null
  detection_probability: 0.9
  clutter_rate: 2.0
  noise_std: 10.0
  range_rate_std: 2.0
  azimuth_std_deg: 1.0
  elevation_std_deg: null
  clutter_speed: 30.0
  falloff: null
  scan_period: null
  clock_offset_std: 0.0
  bias_std: 0.0
  azimuth_bias_std_deg: 0.0
  error_correlation: 0.0
  miss_length: null
  ghosts: 0.0
  assumed:
    noise_std: null
    azimuth_std_deg: null
    detection_probability: null
    clutter_rate: null
    elevation_std_deg: null
    falloff: true
    obstacles: true
    clutter_regions: true
  min_score: null
  object_size: null
  range_is_depth: false
  stated_noise: none
  tracker: {}
nodes: null
tracker:
  kind: lmb
  options: {}
  motion: constant-velocity
  imm:
    quiet_share: 0.03
    memory: 20.0
    shares: [0.3, 0.6, 0.1]
  motion_options: {}
  learn: true
  fixed_sources: true
  filter: ekf
  acceleration_std: 5.0
  vertical_share: 1.0
  turn_acceleration_std: 0.05235987755982988
  survival_probability: 0.95
  mean_lifetime: null
  birth_rate: 0.5
  births_per_second: null
  birth_existence: 0.03
  birth_points: []
  birth_position_std: 12.0
  birth_speed_std: 12.0
  birth_turn_rate_std: 0.1
  confirm_existence: 0.5
  prune_existence: 1.0e-05
  end_outside_view: true
  detection_outside_view: 0.2
  association: gibbs
  max_hypotheses: 1000
  exact_limit: 8
  weak_ratio: 0.05
  gate: 25.0
  max_components: 5
  prune_component: 1.0e-05
  merge_distance: 4.0
  max_position_std: null
  miss_length: null
  bias_std: 0.0
  azimuth_bias_std_deg: 0.0
  central_birth: true
fusion:
  methods: [ms-lmb, local-only]
  at: all
  rounds: 1
  deadline: null
  send:
    period: null
    resolution: null
    threshold: null
  share_covariances: false
  w_max: 5
  labels: keep
  label_memory: 25
  one_per_node: true
  cdp:
    distance: position
    window: 5
    assignment: constrained
  dbscan:
    eps: 30.0
    engine: scikit-learn
  meanshift:
    bandwidth: 50.0
  tc:
    window: 5
    cutoff: 100.0
    min_length: 2
  anchored:
    without: []
  flood:
    silence: 5
  gci:
    min_existence: 0.005
    confirm_existence: 0.3
    distance: mahalanobis
    unmatched_cost: 2.5
    patience: 2
    late_weight: 0.3
    gaussian: moments
    absent_existence: 0.001
  aa:
    min_existence: 0.005
    confirm_existence: 0.3
    distance: mahalanobis
    unmatched_cost: 2.5
    patience: 2
    late_weight: 0.3
    gaussian: heaviest
  gossip:
    silence: 5
    repeats: 2
    residual_loss: 0.05
    prune_share: 0.05
    gate_probability: 0.999
    without: []
  sink:
    silence: 5
    at: null
    back: auto
    hold: 5
  mesh:
    silence: 5
    without: []
  custom: {}
network:
  topology: full
  range: null
  links: []
  connected: null
  hop_limit: null
  loss: 0.0
  burst_loss: 0.0
  burst_length: 5.0
  delay: 0
  jitter: 0
  byte_budget: null
  max_age: 5
  hold: 0
  table: null
  radio: null
  relay: flood
  outages: []
  partitions: []
metrics:
  cutoff: 100.0
  order: 1.0
  window: 10
  norm: euclidean
  gate: null
  visible_only: false
  radius: null
  reference: null
  reference_study: null
  custom: {}
sweep: {}
tune: null
plugin_folders: []
keep_code: true
keep_runs: 1
placement: inline
cores: null
retries: 2
