"""Makes PySide6 objects behave as PythonQt's do, and refuses what PythonQt or Slicer would.

A property hides its getter. No new attributes, no keyword arguments, flat enums, and signals by signature. A Slicer or
CTK class has only the names in api.json, each of which is in both Slicer 5.8.1 and Slicer's development version.
"""

import enum
import inspect
import json
import types
from pathlib import Path

from PySide6 import QtCore, QtGui, QtWidgets

API = json.loads(Path(__file__).with_name("api.json").read_text())
errors = []  # raised in callbacks, which PythonQt only prints


def allowed(name, kind):
    """The names of that kind which a Slicer or CTK class has, with those of its bases."""
    entry = API["classes"].get(name)
    return {*entry.get(kind, ()), *allowed(entry["base"], kind)} if entry else set()


def stock_base(name):
    if name in API["classes"]:
        return stock_base(API["classes"][name]["base"])
    return getattr(QtWidgets, name, QtCore.QObject)


class Signal:
    """A signal of a stand-in, whose arguments may be nodes."""

    def __init__(self, owner):
        self._owner, self._slots = owner, []

    def connect(self, slot):
        self._slots.append(slot)

    def emit(self, *arguments):
        if not (isinstance(self._owner, QtCore.QObject) and self._owner.signalsBlocked()):
            for slot in list(self._slots):
                slot(*arguments)


class Wrapped:
    def __init__(self, target):
        object.__setattr__(self, "_target", target)

    def className(self):
        return type(self._target).__name__

    def connect(self, signature, callback):
        name, target = signature.split("(")[0], self._target
        is_stock = isinstance(target, QtCore.QObject) and type(target).staticMetaObject.indexOfSignal(signature) >= 0
        if not (is_stock or signature in allowed(self.className(), "signals")):
            raise AttributeError(f"{self.className()} has no signal {signature}")
        given = 0 if signature.endswith("()") else signature.count(",") + 1
        parameters = inspect.signature(callback).parameters.values()
        count = given if any(item.kind is item.VAR_POSITIONAL for item in parameters) else min(given, len(parameters))

        def call(*arguments):
            try:
                callback(*map(wrap, arguments[:count]))
            except Exception as error:
                errors.append(error)

        getattr(target, name).connect(call)
        return True

    def __getattr__(self, name):
        name, target = "objectName" if name == "name" else name, self._target
        if name in allowed(self.className(), "properties"):
            return wrap(target.read(name))
        if self._is_stock_property(name):
            return wrap(target.property(name))
        owner = stock_base(self.className()) if self.className() in API["classes"] else type(target)
        if name not in allowed(self.className(), "methods") and not hasattr(owner, name):
            raise AttributeError(f"{self.className()} has no attribute named '{name}'")
        return _positional(getattr(target, name))

    def __setattr__(self, name, value):
        if name in allowed(self.className(), "properties"):
            self._target.assign(name, value)
        elif not (self._is_stock_property(name) and self._target.setProperty(name, unwrap(value))):
            raise AttributeError(f"'{name}' of {self.className()} cannot be set to {value!r}")

    def __eq__(self, other):
        return unwrap(other) is self._target

    def __hash__(self):
        return id(self._target)

    def _is_stock_property(self, name):
        owner = stock_base(self.className()) if self.className() in API["classes"] else type(self._target)
        return issubclass(owner, QtCore.QObject) and owner.staticMetaObject.indexOfProperty(name) >= 0


class WrappedClass:
    def __init__(self, target):
        self._target = target

    def __call__(self, *arguments):
        return wrap(self._target(*map(unwrap, arguments)))

    def __getattr__(self, name):
        if name in allowed(self._target.__name__, "enums"):
            return 1 << sorted(allowed(self._target.__name__, "enums")).index(name)
        found = getattr(self._target, name)
        if isinstance(found, type):
            raise AttributeError(f"Enums are flat in PythonQt: leave out '{name}'")
        return found if isinstance(found, enum.Enum) else _positional(found)


class QObject:
    """The base of a Python class that filters events."""

    def __init__(self):
        class Filter(QtCore.QObject):
            def eventFilter(_, watched, event):
                try:
                    return self.eventFilter(wrap(watched), event)
                except Exception as error:
                    errors.append(error)
                    return False

        self._target = Filter()


def wrap(value):
    is_qt = isinstance(value, QtCore.QObject | QtWidgets.QListWidgetItem | QtWidgets.QTableWidgetItem)
    if isinstance(value, list):
        return tuple(map(wrap, value))
    return Wrapped(value) if is_qt or type(value).__name__ in API["classes"] else value


def unwrap(value):
    return value._target if isinstance(value, Wrapped | QObject) else value


def qt_module():
    module = types.ModuleType("qt")
    module.__getattr__ = lambda name: WrappedClass(
        getattr(next((part for part in (QtCore, QtGui) if hasattr(part, name)), QtWidgets), name)
    )
    module.__file__, module.QObject = __file__, QObject
    return module


def _positional(method):
    return lambda *arguments: wrap(method(*map(unwrap, arguments)))
