"""Plain operations on meshes of triangles or segments. A segment's "area" is its length."""
