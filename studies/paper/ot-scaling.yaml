description: Sinkhorn against Proximal Sinkhorn on MNIST, over n, eps and L
problem: mnist_pair
grid:
  n: [100, 225, 400, 900]
  eps: [0.4, 0.2, 0.1, 0.05, 0.025]
  instance: {range: 5}
solvers:
  sinkhorn:
  prox_sinkhorn: {L: [0.1, 1, 10], warm_start: false}   # the paper's start for each step
  prox_auto: {use: prox_sinkhorn}
  exact: {eps: null}
timeout: 60

fits:
  - {y: iterations, x: [n, eps]}
  - {y: seconds, x: [n, eps]}
figures:
  iterations-eps: {y: iterations, x: eps, reciprocal: true, theory: -2}
  seconds-eps: {y: seconds, x: eps, reciprocal: true}
  iterations-n: {y: iterations, x: n, where: {eps: [0.4, 0.1, 0.025]}}
  seconds-n: {y: seconds, x: n, where: {eps: [0.4, 0.1, 0.025]}}
  best-L: {kind: best, x: [n, eps]}
  profile: {kind: profile, solvers: [sinkhorn, prox_sinkhorn, prox_auto]}
