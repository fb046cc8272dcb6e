description: Electoral clustering of three blobs, over n, mu1 and mu2
problem: blobs
grid: {n: [1000, 10000, 100000], instance: {range: 5}}
solvers:
  electoral_clustering: {mu1: [0.02, 0.1, 0.3], mu2: [0.01, 0.1, 1]}
  guaranteed: {use: electoral_clustering, mu1: 8, mu2: 8, kind: [linear, composite]}
  picture: {use: electoral_clustering, n: 600, instance: 0, mu1: [0.02, 0.3, 1], keep_points: true}
timeout: 60

fits:
  - {y: iterations, x: [n, mu1, mu2], solvers: electoral_clustering}
  - {y: seconds, x: n, solvers: [electoral_clustering, guaranteed], where: {mu2: [0.01, 8]}}
figures:
  clusters: {use: clusters}
  iterations: {y: iterations, x: mu1, color: mu2, solvers: electoral_clustering}
  seconds: {y: seconds, x: n, color: mu1, solvers: electoral_clustering}
  convergence: {kind: trace, y: trace_gap, solvers: guaranteed, color: kind}
