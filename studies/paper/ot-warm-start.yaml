description: Whether a larger L costs more depends on how each inner solve starts
problem: mnist_pair
grid: {n: [100, 400], eps: 0.025, instance: {range: 5}}
solvers:
  prox_sinkhorn: {L: {logspace: [0.1, 10, 5]}, warm_start: [false, true]}
  sinkhorn:
timeout: 60

fits:
  - {y: iterations, x: L}
figures:
  iterations: {y: iterations, x: L, col: n}
  seconds: {y: seconds, x: L, col: n}
