name: format-9
description: Eight cameras and a radar watch drones that manoeuvre over a block of buildings.
runs: 2
point_runs: []
precision: {}
seed: 0
steps: 8
dt: 0.5
dimensions: 3
origin:
  lat: 47.4
  lon: 8.5
  height: 400.0
area:
  x: [-400.0, 400.0]
  y: [-400.0, 400.0]
  z: [45.0, 120.0]
obstacles:
- vertices: [[-240.0, -220.0], [-140.0, -220.0], [-140.0, -140.0], [-240.0, -140.0]]
  height: 42.0
  loss_db: 15.0
- vertices: [[130.0, -300.0], [220.0, -300.0], [220.0, -180.0], [130.0, -180.0]]
  height: 36.0
  loss_db: 15.0
- vertices: [[110.0, 110.0], [230.0, 110.0], [230.0, 180.0], [170.0, 180.0], [170.0, 250.0], [110.0, 250.0]]
  height: 40.0
  loss_db: 15.0
- vertices: [[-230.0, 140.0], [-110.0, 140.0], [-110.0, 220.0], [-230.0, 220.0]]
  height: 30.0
  loss_db: 15.0
- vertices: [[60.0, -40.0], [110.0, -40.0], [110.0, 40.0], [60.0, 40.0]]
  height: 44.0
  loss_db: 15.0
clutter_regions:
- vertices: [[-110.0, -390.0], [-20.0, -380.0], [-10.0, -310.0], [-100.0, -290.0]]
  clutter_rate: 1.0
  z: [45.0, 70.0]
objects:
  count: 6
  birth_steps: [0, 0, 0, 40, 80, 120]
  speed: [6.0, 14.0]
  acceleration_std: 0.2
  manoeuvres:
    straight: 3.0
    turn: 3.0
    change_speed: 1.0
    stop: 1.0
    climb: 2.0
    duration: [5.0, 15.0]
    turn_rate_deg: [5.0, 20.0]
    climb_rate: [1.0, 4.0]
    max_acceleration: 3.0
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
  position: [0.0, 0.0, 15.0]
  grid: null
  random: null
  height: 0.0
  recorded: []
  path: null
  view:
    shape: circle
    range: 600.0
    heading_deg: 0.0
    width_deg: 90.0
    vertices: []
    elevation_deg: [0.0, 70.0]
  detection_probability: 0.9
  clutter_rate: 1.0
  noise_std: 3.0
  range_rate_std: 0.5
  azimuth_std_deg: 1.0
  elevation_std_deg: 2.0
  clutter_speed: 30.0
  falloff:
    detection_range: 550.0
    detection_power: 4.0
    noise_range: null
    noise_power: 2.0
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
- kind: angles
  elevation: true
  range_rate: false
  options: {}
  position: null
  grid:
    rows: 2
    columns: 4
    about: null
    cells: all
  random: null
  height: 8.0
  recorded: []
  path: null
  view:
    shape: circle
    range: 450.0
    heading_deg: 0.0
    width_deg: 90.0
    vertices: []
    elevation_deg: [0.0, 70.0]
  detection_probability: 0.9
  clutter_rate: 0.5
  noise_std: 10.0
  range_rate_std: 2.0
  azimuth_std_deg: 0.15
  elevation_std_deg: null
  clutter_speed: 30.0
  falloff:
    detection_range: 400.0
    detection_power: 2.0
    noise_range: 400.0
    noise_power: 2.0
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
  motion_options: {}
  filter: ekf
  acceleration_std: 2.0
  vertical_share: 0.5
  turn_acceleration_std: 0.05235987755982988
  survival_probability: 0.95
  mean_lifetime: 100.0
  birth_rate: 0.5
  births_per_second: 0.1
  birth_existence: 0.03
  birth_points: []
  birth_position_std: 12.0
  birth_speed_std: 8.0
  birth_turn_rate_std: 0.1
  confirm_existence: 0.8
  prune_existence: 0.001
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
  at: [0]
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
  cutoff: 20.0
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
