"""What the jobs' reports share. They show scores, and compute none.

_tables    tables of text, for the terminal, CSV, Markdown and LaTeX
_page      an HTML page, and writing a report beside a user's files
figures/   the figures' style and shared panels; importing it loads Matplotlib
"""

from deferred_service.pages._page import (
    page_text as page_text,
    with_page as with_page,
    write_files as write_files,
)
from deferred_service.pages._tables import (
    SAMPLED as SAMPLED,
    Table as Table,
    csv_text as csv_text,
    latex_text as latex_text,
    score_table as score_table,
    table_of as table_of,
    tabular as tabular,
    to_csv as to_csv,
)
