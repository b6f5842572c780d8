"""A module for each family of mesh files. A parser turns bytes into a `Content` or raises `InputError`.

VTK's own readers are not used: given a cut-off or unusual file they return part of it, allocate whatever its header
claims or crash, and they report through a log that the whole process shares.
"""
