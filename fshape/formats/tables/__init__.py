"""Tables as spreadsheets save them, and as Fshape writes them."""
