description: Whether a larger L costs more depends on how each inner solve starts
problem: mnist_pair
grid: {n: [100, 400], eps: 0.025, instance: {range: 5}}
solvers:
  prox_sinkhorn: {L: {logspace: [0.1, 10, 5]}, inner_start: [marginals, unit, warm]}
  sinkhorn:
timeout: 60

fits:
  - {y: iterations, x: L}
comparisons:
  - {y: iterations, baseline: sinkhorn, where: {n: 400}}
  - {y: seconds, baseline: sinkhorn, where: {n: 400}}
figures:
  iterations: {y: iterations, x: L, col: n}
  seconds: {y: seconds, x: L, col: n}
