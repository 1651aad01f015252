"""Griffe extension: show what help() shows, where skzi completes docstrings and signatures."""

import inspect

import griffe

import skzi
from skzi._runtime.docstrings import public_methods


class LiveDocstrings(griffe.Extension):
    def on_package(self, *, pkg, **_):
        if pkg.name != "skzi":
            return
        for name in skzi.__all__:
            live = getattr(skzi, name)
            if inspect.ismodule(live):
                for member in live.__all__:
                    _copy_docstring(getattr(live, member), pkg[name][member])
            elif hasattr(live, "fit"):
                estimator = pkg[name].final_target
                _copy_docstring(live, estimator)
                for method_name, method in public_methods(live).items():
                    estimator.set_member(method_name, _method(method_name, method))


def _copy_docstring(live, static):
    if static.docstring is not None and (inspect.isfunction(live) or inspect.isclass(live)):
        static.docstring.value = inspect.getdoc(live)


def _method(name, live):
    parameters = [
        griffe.Parameter(
            each.name,
            kind=griffe.ParameterKind[each.kind.name.lower()],
            default=None if each.default is each.empty else repr(each.default),
        )
        for each in inspect.signature(live).parameters.values()
    ]
    docstring = griffe.Docstring(inspect.getdoc(live), parser="numpy")
    method = griffe.Function(name, parameters=griffe.Parameters(*parameters), docstring=docstring)
    docstring.parent = method
    return method
