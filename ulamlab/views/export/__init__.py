"""Views and numbers as files: figures, tables, movies and pages with a slider."""
