# Worker processes on this machine, one for each core. Threads, the default, share memory and start sooner.
version: 1
cluster: processes
