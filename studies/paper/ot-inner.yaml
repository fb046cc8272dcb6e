description: Proximal Sinkhorn's inner iterations, on average and step by step
problem: mnist_pair
grid:
  n: [36, 100, 225, 400]
  eps: [0.4, 0.2, 0.1, 0.05, 0.025]
  instance: {range: 5}
solvers:
  prox_sinkhorn: {L: [0.1, 0.3, 1, 3, 10], inner_start: marginals}
  long_run:   # goes on past the certified gap, to the theorem's last step
    {use: prox_sinkhorn, L: [0.3, 1, 3], inner_start: marginals, stop: theory, inner_tol: 1e-3, n: 100, eps: 0.025}
timeout: 60

claims:   # the theorem's number of steps
  - {y: outer_iterations, claim: L * log(n) / eps, solvers: prox_sinkhorn}
fits:
  - {y: mean_inner_iterations, x: [n, eps], solvers: prox_sinkhorn}
  - {y: outer_iterations, x: [n, eps], solvers: prox_sinkhorn}
figures:
  inner-eps:
    {y: mean_inner_iterations, x: eps, reciprocal: true, color: L, solvers: prox_sinkhorn}
  inner-n:
    {y: mean_inner_iterations, x: n, color: L, solvers: prox_sinkhorn, where: {eps: [0.4, 0.1, 0.025]}}
  inner-by-step:
    {kind: trace, y: trace_inner_iterations, color: L, logx: true, solvers: long_run}
