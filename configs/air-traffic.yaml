description: Seven radars follow airliners over England. One of them measures no elevation.
dimensions: 3
origin: {lat: 52.3, lon: -1.5}
runs: 10
steps: 200
dt: 5
area: {x: [-230000, 230000], y: [-230000, 230000], z: [1000, 10000]}
objects:
  count: 40
  birth_steps: [0, 0, 0, 40, 80]
  speed: [130, 250]
  acceleration_std: 0.1
  manoeuvres:
    straight: 6
    turn: 1
    stop: 0
    duration: [40, 120]
    turn_rate_deg: [1, 3]
    climb_rate: [5, 15]
    max_acceleration: 1
sensors:
  - &radar
    kind: radar
    position: {lat: 51.5, lon: -0.5, height: 80}
    view: {range: 220000, elevation_deg: [-2, 60]}
    noise_std: 50
    range_rate_std: 3
    azimuth_std_deg: 0.1
    clutter_rate: 3
    clutter_speed: 300
    falloff: {detection_range: 260000}
  - {<<: *radar, position: {lat: 51.3, lon: -2.7, height: 200}}
  - {<<: *radar, position: {lat: 52.4, lon: -2.6, height: 540}}
  - {<<: *radar, position: {lat: 52.9, lon: 1.2, height: 100}}
  - {<<: *radar, position: {lat: 53.5, lon: -0.3, height: 180}}
  - {<<: *radar, position: {lat: 53.8, lon: -2.9, height: 40}}
  - {<<: *radar, position: {lat: 52.3, lon: -0.9, height: 130}, elevation: false}
tracker:
  acceleration_std: 6
  vertical_share: 0.2
  birth_speed_std: 150
  birth_position_std: 300
  mean_lifetime: 1000
  births_per_second: 0.05
fusion:
  at: [0]
  methods: [ms-lmb, gossip-lmb, anchored, cdp-wgl, local-only]
metrics: {cutoff: 2000}
