"""The panels and their parts, written for PythonQt: a Qt property is read and set as an attribute, never called."""
