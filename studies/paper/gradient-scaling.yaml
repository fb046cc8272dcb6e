description: Fixed against adaptive L on convex and strongly convex quadratics
problem: quadratic
grid:
  n: [100, 300, 1000, 3000]
  L: [1, 2, 5, 10, 20]     # the problem's constant, and the adaptive methods' first guess
  eps: {logspace: [1e-3, 1e-5, 5]}
  instance: {range: 5}
solvers:
  convex_fixed: {use: gradient_method, method: fixed}
  convex_adaptive: {use: gradient_method, method: adaptive}
  strong_fixed:
    {use: gradient_method, method: fixed, mu: 0.01, eps: &fine {logspace: [1e-4, 1e-12, 5]}}
  strong_adaptive: {use: gradient_method, method: adaptive_strong, mu: 0.01, eps: *fine}
timeout: 60

claims:   # neither bound depends on n
  - {y: iterations, claim: L / eps, x: [n, L, eps], solvers: [convex_fixed, convex_adaptive]}
  - {y: iterations, claim: L / mu * log(1/eps), x: [n, L, eps], solvers: [strong_fixed, strong_adaptive]}
fits:
  - {y: iterations, x: [n, L, eps]}
  - {y: seconds, x: [n, L, eps]}
figures:
  convex:
    y: iterations
    x: eps
    reciprocal: true
    theory: -1
    solvers: [convex_fixed, convex_adaptive]
    where: {n: 1000}
    title: "Convex: iterations grow as 1/ε"
  strongly-convex:
    y: iterations
    x: eps
    reciprocal: true
    logy: false
    solvers: [strong_fixed, strong_adaptive]
    where: {n: 1000}
    title: "Strongly convex: a straight line here is ln(1/ε)"
  iterations-L: {y: iterations, x: L, theory: 1, where: {eps: 1e-4}}
  seconds-n: {y: seconds, x: n, where: {eps: 1e-4}}
