"""One description of a picture, and its drawing for a page or a file. Nothing here needs a display or OpenGL."""
