"""Every public name has a docstring with an example, and the example works."""

import doctest
import inspect
import pydoc
import re
from pathlib import Path

import numpy as np
import pytest

import tickgrid


def examples_of(name):
    """The doctests of a public name, and of its methods and properties."""
    found = doctest.DocTestFinder().find(
        getattr(tickgrid, name), name, globs={"tickgrid": tickgrid, "__name__": "example"}
    )
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", tickgrid.__all__)
def test_it_has_an_example_that_works(name):
    tests = examples_of(name)
    assert name in [test.name for test in tests], f"the docstring of {name} has no example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in tests:
        report = []
        assert runner.run(test, out=report.append).failed == 0, "".join(report)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Grid", "array", "derived", "parameter"])
def test_the_law_in_its_example_compiles_and_restores_frequency(name):
    (test,) = examples_of(name)
    source = "".join(example.source for example in test.examples)
    Path("law.py").write_text(f"import tickgrid\n{source}", "utf-8")
    run = tickgrid.simulate("paper", {"control": {"algorithm": "law.py"}})
    assert run.frequency_hz.min() < 49.9
    np.testing.assert_allclose(run.frequency_hz[-1], 50, atol=0.001, rtol=0)


def described_in(text):
    """The names that start a line such as `low_kw, high_kw: the limits`."""
    entries = re.findall(r"(?m)^\s*([\w, ]+): \S", text)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", ["Grid", "Law", "Neighbour", "Unit"])
def test_help_explains_every_attribute(name):
    cls = getattr(tickgrid, name)
    attributes = {x for x in inspect.get_annotations(cls) if not x.startswith("_")}
    assert attributes <= described_in(cls.__doc__)
    assert cls.__doc__.splitlines()[0] in pydoc.render_doc(cls, renderer=pydoc.plaintext)


@pytest.mark.parametrize(
    "name", [name for name in tickgrid.__all__ if inspect.isfunction(getattr(tickgrid, name))]
)
def test_help_explains_every_argument(name):
    function = getattr(tickgrid, name)
    for argument in inspect.signature(function).parameters:
        assert re.search(rf"\b{argument}\b", function.__doc__), argument
