description: How the best L goes with n and eps, and how Proximal Sinkhorn scales when it is tuned
problem: mnist_pair
grid:
  n: [25, 49, 100, 196, 400, 784]
  eps: [0.4, 0.2, 0.1, 0.05, 0.025, 0.0125]
  instance: {range: 10}
solvers:
  sinkhorn:
  printed:   # each step starts as Algorithm 3 does
    {use: prox_sinkhorn, inner_start: marginals, L: [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2]}
  warm:      # each step starts from the last one's scalings, as in the authors' code
    {use: prox_sinkhorn, inner_start: warm, L: [0.1, 0.3, 1, 3, 10, 30, 100]}
timeout: 60

claims:   # the paper's bounds on operations, divided by the n^2 of one iteration
  - {y: iterations, claim: n / eps**2, up_to_logs: true, solvers: sinkhorn}   # max C^2 grows as n
  - {y: iterations, claim: n**2 / eps**2, up_to_logs: true, solvers: [printed, warm], best: L}
fits:
  - {y: iterations, x: [n, eps], best: L}
  - {y: seconds, x: [n, eps], best: L}
comparisons:
  - {y: iterations, x: eps, baseline: sinkhorn, best: L, where: {n: 784}}
  - {y: seconds, x: eps, baseline: sinkhorn, best: L, where: {n: 784}}
figures:
  best-L: {kind: best, y: iterations, x: [n, eps]}
  iterations-eps: {y: iterations, x: eps, reciprocal: true, best: L, where: {n: 784}}
  iterations-n: {y: iterations, x: n, best: L, where: {eps: 0.0125}}
