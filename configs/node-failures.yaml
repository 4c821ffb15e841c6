extends: hetero-35
description: All 100 nodes fuse on a radio mesh that splits in two, heals, and loses a fifth of them.
runs: 10
fusion:
  at: all
  methods: [tc-ospa2, cdp-wgl, anchored]
network:
  topology: radio
  range: 300
  hold: 5
  partitions: [{start: 20, steps: 15, share: 0.5}]
  outages: [{start: 50, steps: 10, share: 0.2}]
