# The workers of a Dask scheduler that is running already. --scheduler ADDRESS does the same.
version: 1
cluster:
  kind: scheduler
  address: tcp://127.0.0.1:8786
  # tls: {ca: ca.pem, certificate: me.pem, key: me.key}   # with an address that starts with tls://
