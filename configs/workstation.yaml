# One worker for each core, which is the default.
version: 1
memory: 16GiB
# scratch: /fast/disk    # data between stages goes beside the output, unless a folder is named here
