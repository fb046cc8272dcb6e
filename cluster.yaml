# Cluster profiles: sweep run STUDY --cluster NAME. docs/clusters.md describes every key.
# This file is trusted like code, and a scheduler without TLS runs the code of anyone who reaches it.
default: local
profiles:
  local:                     # one single-threaded worker for each core, all on loopback
    type: local

  # lab:                     # a scheduler that is already running
  #   address: tls://head.example.org:8786
  #   tls: {ca_file: certs/ca.pem, cert: certs/client.pem, key: certs/client.key}

  # office:
  #   type: ssh
  #   scheduler: alpha.example.org
  #   hosts: [alpha.example.org, beta.example.org]
  #   workers: 4             # on each host
  #   python: venvs/proxsweep/bin/python

  # hpc:
  #   type: slurm            # or pbs, sge, lsf, htcondor, oar, moab
  #   listen: login1.example.org
  #   jobs: [1, 10]          # a count, or the least and the most
  #   options: {cores: 8, memory: 32GB, queue: batch, walltime: "04:00:00"}
  #   client: {walltime: 24 h}   # `sweep submit` runs the client as a job too; Slurm only

  # cloud:
  #   class: dask_kubernetes.operator.KubeCluster
  #   workers: 20
  #   options: {name: proxsweep}
