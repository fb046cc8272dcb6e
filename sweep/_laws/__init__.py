"""Finds scaling laws in numbers, and knows nothing of stores.

This is the statistical model. A *cell* is one combination of values of the variables x_1, x_2, ...
Each variable has a *hard end*, such as large n or small eps. Let t = ln x, or ln(1/x) where small
values are the hard ones, and let u = t - t(hard end), so that u <= 0 in the runs. Then

    ln y = sum_j g_j(u_j) + interaction(u) + the level of the instance + noise

The interaction is zero wherever all variables but one are at their hard ends. So g_j, the *profile*
of variable j, is the growth in it when the others are hardest. A profile is

    g(u) = c + a u + b ln t + ln(1 + lesser term / leading term) + misfit(u)

or else c + r x + misfit(u), which is an exponential.

- The pair (a, b) is the *growth class* x^a log^b x. Simple fractions a have most of the prior, and
  the rest is spread over all real numbers (`classes`).
- The *lesser term* has either sign, and fades towards the hard end (`lesser_terms`).
- The *misfit* is a Gaussian process for all that no law describes. Its size is unknown, and it may
  include one *break*: a jump, a knee, or an irregular start (`misfit`).
- The noise is estimated from how instances differ, in single cells and in their slopes
  (`cells`, `profiles`).
- A run that did not finish is a lower bound on y (`cells`, `law`).

Everything unknown is integrated out, in closed form or on a grid, with no optimiser (`posterior`).
The posterior names the growth (`growth`), judges a claim (`claims`) and predicts (`law`).
`formula` writes the most probable law down. `slopes` and `single_power` use none of this model:
they are the plain measurements to set beside it.
"""
