# Leaves the machine usable for other work.
version: 1
workers: 2
memory: 2GiB
