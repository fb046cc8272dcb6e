description: The cost N(L) of a proximal step, and the L that the adaptive rule chooses
problem: mnist_pair
grid: {n: 100, eps: 0.025, instance: {range: 10}, inner_start: marginals}
solvers:
  first_step: {use: prox_sinkhorn, L: {logspace: [0.01, 100, 13]}, max_outer: 1}
  fixed: {use: prox_sinkhorn, L: {logspace: [0.01, 100, 13]}}
  adaptive: {use: prox_sinkhorn, schedule: adaptive}
timeout: 60

fits:
  - {y: iterations, x: L, solvers: fixed}
figures:
  choice-of-L: {use: choice_of_L}
