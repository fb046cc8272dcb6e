description: How many steps does gradient descent need, with and without momentum?
problem: MODULE:make_problem
grid:                                # crossed, for every solver
  n: [10, 30, 100]
  eps: {logspace: [1e-2, 1e-6, 5]}   # first value, last value, count
  instance: {range: 5}
solvers:                             # each may have axes of its own
  plain: {use: "MODULE:descend"}
  heavy_ball: {use: "MODULE:descend", momentum: [0.5, 0.8]}
timeout: 60                          # seconds a run

fits:
  - {y: iterations, x: [n, eps]}
figures:
  iterations-n: {y: iterations, x: n, where: {eps: 1e-6}}
  convergence: {kind: trace, y: trace_residual, where: {n: 100, eps: 1e-6}}
