description: Fixed against adaptive L on convex and strongly convex quadratics
problem: quadratic
grid:
  n: [100, 1000, 10000]
  L: [1, 3, 10]            # the problem's constant, and the adaptive methods' first guess
  eps: {logspace: [1e-3, 1e-5, 5]}
  instance: {range: 5}
solvers:
  convex_fixed: {use: gradient_method, method: fixed}
  convex_adaptive: {use: gradient_method, method: adaptive}
  strong_fixed:
    {use: gradient_method, method: fixed, mu: 0.01, eps: &fine {logspace: [1e-4, 1e-12, 5]}}
  strong_adaptive: {use: gradient_method, method: adaptive_strong, mu: 0.01, eps: *fine}
timeout: 60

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
