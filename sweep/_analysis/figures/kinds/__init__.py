"""The kinds of figure. Each is a module here, with a function `draw(request) -> Figure`.

To add a kind, add its module, and add its name to `PlotKind` in `sweep._study.schema`. This file
imports none of them, so that `sweep plot --help` can list them without loading matplotlib.
"""

import pkgutil

# The full name of each kind's module.
MODULES = {
    module.name.replace("_", "-"): f"{__name__}.{module.name}"
    for module in pkgutil.iter_modules(__path__)
}
