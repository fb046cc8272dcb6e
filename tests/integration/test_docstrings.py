"""Each public function has an example in its docstring, and the example runs."""

import doctest
import functools
import inspect
from importlib import import_module

import pytest

import sweep

FAMILIES = "transport", "barycenters", "gradient", "clustering", "rivals"
MODULES = ["kernels", "sweep", *(f"studies.{family}" for family in FAMILIES)]
PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in MODULES
    for name in import_module(module).__all__
}
DOCUMENTED = [k for k, v in PUBLIC.items() if inspect.isfunction(v) or ">>>" in (v.__doc__ or "")]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_runs(name, client, monkeypatch):
    """An example imports what it uses. For speed, its sweep runs on the shared workers."""
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    assert any(each.want for each in example.examples), "it has no example that shows a result"
    monkeypatch.setitem(vars(sweep), "run", functools.partial(sweep.run, cluster=client))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not doctest.DocTestRunner(optionflags=flags).run(example).failed
