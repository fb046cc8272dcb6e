description: Certified transport between clouds of 100 to 300,000 points, with and without a matrix
problem: point_clouds
grid:
  metric: squared
  n: [100, 200, 400, 800, 1600, 3200]
  eps: [0.1, 0.03, 0.01, 0.003]
  instance: {range: 5}
solvers:
  no_matrix:
    use: solve_transport
    matrix: false
    n: [100, 200, 400, 800, 1600, 3200, 10000, 30000, 100000, 300000]
  prox_no_matrix: {use: prox_sinkhorn, matrix: false, n: [100, 200, 400, 800, 1600, 3200, 10000, 30000]}
  solve_transport:
  prox_auto: {use: prox_sinkhorn}
  sinkhorn: {n: [100, 200, 400, 800], eps: [0.1, 0.03]}
  exact: {eps: null}
timeout: 120
repeats: auto

fits:
  - {y: seconds, x: [n, eps]}
  - {y: peak_memory, x: n, where: {eps: 0.01, n: 800..300000}}
comparisons:
  - {baseline: exact, where: {eps: 0.01}}
figures:
  seconds-n: {y: seconds, x: n, where: {eps: [0.1, 0.003]}}
  memory-n: {y: peak_memory, x: n, where: {eps: 0.01}}
  seconds-eps: {y: seconds, x: eps, reciprocal: true, where: {n: [1600, 30000]}}
  slopes-n: {kind: slopes, x: n, theory: 1, where: {eps: 0.01}}
