description: Tables 1 and 2, ours beside the printed values
problem: paper_example
grid: {example: [1, 2], n: 100, max_iter: 301}
solvers:
  fixed: {use: gradient_method, method: fixed}
  adaptive: {use: gradient_method, method: adaptive_strong}   # from L = 2 mu

figures:
  tables: {use: gradient_tables}
