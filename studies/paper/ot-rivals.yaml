description: The paper's methods beside Greenkhorn, APDAGD, accelerated Sinkhorn, IPOT and POT
problem: altschuler_pair
grid:
  n: [25, 49, 100, 196, 400]
  eps: [0.8, 0.4, 0.2, 0.1, 0.05, 0.025]
  instance: {range: 4}
  truncate: false   # so that work is the method's own, and Greenkhorn's is counted alike
solvers:
  sinkhorn:
  greenkhorn: {truncate: null}
  apdagd:
  accelerated_sinkhorn:
  prox_sinkhorn: {L: 1}
  ipot: {L: 1}
  pot_sinkhorn: {variant: sinkhorn_log, truncate: null, n: [25, 49, 100], eps: [0.8, 0.4, 0.2, 0.1]}
timeout: 5
harder: {n: up, eps: down}

fits:
  - {y: work, x: [n, eps]}
  - {y: seconds, x: [n, eps]}
comparisons:
  - {y: work, baseline: sinkhorn, x: eps, where: {n: 196}}
  - {y: seconds, baseline: sinkhorn, x: eps, where: {n: 196}}
figures:
  # In theory work goes as n^2 / eps^2 for Sinkhorn and Greenkhorn, as n^2.5 / eps for the accelerated
  # methods, and as n^4 / eps^2 for Proximal Sinkhorn. Here max C grows as n^0.5, and eps is absolute.
  work-eps: {y: work, x: eps, reciprocal: true, theory: [-2, -1], where: {n: 100}}
  work-n: {y: work, x: n, theory: [3, 5], where: {eps: 0.1}}
  seconds-eps: {y: seconds, x: eps, reciprocal: true, theory: [-2, -1], where: {n: 100}}
  seconds-n: {y: seconds, x: n, theory: [3, 5], where: {eps: 0.1}}
