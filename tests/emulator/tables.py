"""Points the C functions that CuPy's Cython modules export to each other at Python functions."""

import ctypes
import re

from .build import build

PROLOGUE = """
#include <stddef.h>
#include <stdint.h>
extern "C" {
struct PyObject;
PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
long long PyLong_AsLongLong(PyObject*);
void Py_DecRef(PyObject*);
"""

api = ctypes.pythonapi
api.PyCapsule_GetName.restype = ctypes.c_char_p
api.PyCapsule_GetName.argtypes = [ctypes.py_object]
api.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]


def trampoline(name, signature):
    """C++ with the given signature that calls the Python function stored in `target_<name>`."""
    result, parameters = re.match(r"(.*?)\((.*)\)", signature).groups()
    # Cython's own trailing parameters are left out; C lets a callee ignore them.
    types = [kind for kind in parameters.split(", ") if kind != "void" and "__pyx" not in kind]
    declared = ", ".join(f"{kind} a{k}" for k, kind in enumerate(types))
    formats = "".join("O" if "PyObject" in kind else "L" for kind in types)
    passed = "".join(f", {'(long long)' * (code == 'L')}a{k}" for k, code in enumerate(formats))
    failure = 0 if result.strip() == "intptr_t" else -1
    unpack = (
        f"if (!r) return {failure}; long long v = PyLong_AsLongLong(r); Py_DecRef(r); return v;"
    )
    return f"""
    PyObject* target_{name};
    {result} call_{name}({declared}) {{
      PyObject* r = PyObject_CallFunction(target_{name}, "({formats})"{passed});
      {"return r;" if "PyObject" in result else unpack}
    }}"""


def replace_functions(tables):
    """`tables` maps each Cython module to its new functions by name."""
    entries = [(module, *item) for module, table in tables.items() for item in table.items()]
    code = [
        trampoline(name, api.PyCapsule_GetName(module.__pyx_capi__[name]).decode())
        for module, name, _ in entries
    ]
    library = build(PROLOGUE + "".join(code) + "}")
    for module, name, function in entries:
        api.Py_IncRef(ctypes.py_object(function))
        ctypes.c_void_p.in_dll(library, f"target_{name}").value = id(function)
        pointer = ctypes.cast(getattr(library, f"call_{name}"), ctypes.c_void_p)
        api.PyCapsule_SetPointer(module.__pyx_capi__[name], pointer)
        setattr(module, name, function)
