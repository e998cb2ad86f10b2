"""Tables, figures and pages. They show scores, and compute none.

_tables   tables of text, for the terminal, CSV, Markdown and LaTeX
pages/    figures and HTML pages; importing it loads Matplotlib
"""

from deferred_service.reports._tables import (
    Table as Table,
    score_table as score_table,
)
