description: Sinkhorn against Proximal Sinkhorn on MNIST, over n, eps and L
problem: mnist_pair
grid:
  n: [49, 100, 225, 400, 900]
  eps: [0.4, 0.2, 0.1, 0.05, 0.025]
  instance: {range: 5}
solvers:
  sinkhorn:
  prox_sinkhorn: {L: [0.1, 1, 10], inner_start: marginals}   # each step starts as Algorithm 3 does
  prox_auto: {use: prox_sinkhorn, n: [49, 100, 225, 400, 900, 1600, 3600]}
  no_matrix: {use: solve_transport, matrix: false, n: [49, 100, 225, 400, 900, 1600, 3600, 8100]}
  exact: {eps: null, n: [49, 100, 225, 400, 900, 1600]}
timeout: 60
repeats: auto

claims:   # the paper's bounds on operations, divided by the n^2 of one iteration
  - {y: iterations, claim: n / eps**2, up_to_logs: true, solvers: sinkhorn}   # max C^2 grows as n
  - {y: iterations, claim: n**2 / eps**2, up_to_logs: true, solvers: prox_sinkhorn}
fits:
  - {y: iterations, x: [n, eps]}
  - {y: seconds, x: [n, eps]}
comparisons:
  - {baseline: exact, where: {eps: 0.025}}
  - {baseline: sinkhorn, solvers: prox_sinkhorn, where: {eps: 0.025}}
figures:
  iterations-eps: {y: iterations, x: eps, reciprocal: true, theory: -2, where: {n: [100, 400, 900]}}
  seconds-eps: {y: seconds, x: eps, reciprocal: true, where: {n: [100, 400, 900]}}
  iterations-n: {y: iterations, x: n, where: {eps: [0.4, 0.1, 0.025]}}
  seconds-n: {y: seconds, x: n, where: {eps: 0.025}}
  slopes-n: {kind: slopes, x: n, theory: 2, where: {eps: 0.025, L: 1}}
  ratio-n: {kind: ratio, x: n, baseline: exact, where: {eps: 0.025}}
  work-precision: {x: suboptimality, where: {n: [100, 900]}}
  best-L: {kind: best, x: [n, eps]}
  profile: {kind: profile, solvers: [sinkhorn, prox_sinkhorn, prox_auto], where: {n: 100..900}}
