"""Every public name is in the API reference, with a numpydoc docstring and an example.

The examples run as doctests, with the rest of `src`.
"""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import certune

INDEX = Path(__file__).parents[1] / "docs" / "reference" / "index.rst"
PUBLIC = {name: getattr(certune, name) for name in certune.__all__}
PUBLIC |= {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in PUBLIC.items()
    for member, value in (vars(kind) if inspect.isclass(kind) else {}).items()
    if isinstance(value, classmethod) and not member.startswith("_")
}
NOT_CALLED_BY_USERS = ("InputError", "Result", "s", "z")


def docstring(name):
    return NumpyDocString(inspect.cleandoc(PUBLIC[name].__doc__))


def test_the_reference_lists_every_public_name_once():
    listed = re.findall(r"^   (\w+)$", INDEX.read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(certune.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_a_summary_and_a_whole_example(name):
    (summary,) = docstring(name)["Summary"]
    assert summary.endswith(".")
    examples = doctest.DocTestParser().get_examples("\n".join(docstring(name)["Examples"]))
    code = "".join(example.source for example in examples)
    assert code.startswith("import certune")
    assert re.search(rf"\bcertune\.{name}\b", code)
    assert not any(example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in NOT_CALLED_BY_USERS])
def test_every_argument_and_the_answer_are_described(name):
    signature = inspect.signature(PUBLIC[name])
    entries = [entry for entry in docstring(name)["Parameters"] if entry.desc]
    described = [each.strip("\\* ") for entry in entries for each in entry.name.split(",")]
    assert sorted(described) == sorted(signature.parameters)
    assert bool(docstring(name)["Returns"]) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", ["s", "z"])
def test_the_examples_that_doctest_does_not_find(name):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
