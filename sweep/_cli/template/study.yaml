description: How many steps does gradient descent need, with and without acceleration?
problem: MODULE:make_problem
grid:                                 # crossed, for every solver
  n: [10, 20, 50, 100, 200]           # the condition number
  eps: {logspace: [1e-4, 1e-12, 5]}   # first value, last value, count
  instance: {range: 3}
solvers:                              # each may have parameters and axes of its own
  plain: {use: "MODULE:descend"}
  nesterov: {use: "MODULE:descend", accelerated: true}
timeout: 60                           # seconds a run

claims:                               # the textbook's bounds
  - {y: iterations, claim: n * log(1/eps), solvers: plain}
  - {y: iterations, claim: sqrt(n) * log(1/eps), solvers: nesterov}
fits:
  - {y: iterations, x: [n, eps]}
comparisons:
  - {y: iterations, baseline: plain, where: {eps: 1e-8}}
figures:
  iterations-n: {y: iterations, x: n, where: {eps: 1e-8}}
  convergence: {kind: trace, y: trace_error, where: {n: 100, eps: 1e-8}}
