extends: hetero-35
description: Error, traffic, time and memory of networks of 3 to 1,000 nodes, at one density.
runs: 10
# One object is born for each node, and lives for a third of the run: too briefly to cross even the
# smallest area, so that its edge does not thin them out. The births are dealt out in this order,
# which spreads any number of them over the run.
objects:
  count: 100
  birth_steps: [0, 25, 50, 12, 37, 62, 6, 31, 56, 18, 43, 68]
  speed: [8, 15]
  short_lived: 1
  lifetime: [20, 30]
fusion:
  methods: [tc-ospa2, cdp-wgl, anchored, ms-lmb]
sweep:
  nodes: [3, 10, 30, 100, 300, 1000]
