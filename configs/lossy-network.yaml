extends: hetero-35
description: All 100 nodes fuse, over links that lose up to 60% of messages and delay them a step.
runs: 10
fusion:
  at: all
  methods: [tc-ospa2, cdp-wgl, anchored]
network: {delay: 1, hold: 5}  # The hold that suits the baselines best, on seed 1000.
sweep:
  network.loss: [0, 0.2, 0.4, 0.6]
