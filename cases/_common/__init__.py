"""What `datagen`, `learn` and `validation` share. `cases` is the only package below all three
that may know of files and terminals; the cases themselves use none of this.
"""
