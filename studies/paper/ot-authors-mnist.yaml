description: The protocol of the paper's notebook, on MNIST
problem: mnist_pair
grid:
  n: [25, 49, 100, 196, 400, 784]
  eps: [0.4, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625]
  instance: {range: 5}
  stop: authors
solvers:
  sinkhorn:
  prox_sinkhorn: {L: [0.1, 1, 10]}
  adaptive: {use: prox_sinkhorn, schedule: adaptive, n: [25, 49, 100, 196, 400]}
timeout: 60

claims:   # the paper's bounds on operations, divided by the n^2 of one iteration
  - {y: iterations, claim: n / eps**2, up_to_logs: true, solvers: sinkhorn}   # max C^2 grows as n
  - {y: iterations, claim: n**2 / eps**2, up_to_logs: true, solvers: prox_sinkhorn}
fits:
  - {y: iterations, x: [n, eps]}
  - {y: seconds, x: [n, eps]}
  - {y: mean_inner_iterations, x: [n, eps], solvers: prox_sinkhorn}
comparisons:
  - {y: iterations, x: eps, baseline: sinkhorn, where: {n: 400}}
  - {y: seconds, x: eps, baseline: sinkhorn, where: {n: 400}}
figures:
  iterations-eps: {y: iterations, x: eps, reciprocal: true, where: {n: [100, 400]}}
  iterations-n: {y: iterations, x: n, where: {eps: [0.4, 0.025]}}
  inner-by-step:
    {kind: trace, y: trace_inner_iterations, logx: true, where: {n: 100, eps: 0.025, L: [1, 10]}, solvers: prox_sinkhorn}
