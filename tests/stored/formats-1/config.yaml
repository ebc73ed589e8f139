version: 1
workers: 2
memory: 1GiB
tile: 4
cluster: {kind: threads}
