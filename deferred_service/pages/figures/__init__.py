"""What all figures share.

_drawing       their style, and their files
_sheets        their two shapes: for a page, and for a paper's column
_wait_panels   the panels for longer waits, of a run and of a sweep
_run_figure    the picture of a training run
"""

from deferred_service.pages.figures._drawing import (
    BASELINE_STYLES as BASELINE_STYLES,
    COLORS as COLORS,
    GAP_FLOOR as GAP_FLOOR,
    data_uri as data_uri,
    draw_levels as draw_levels,
    draw_policies as draw_policies,
    label_log_axis as label_log_axis,
    legend as legend,
    legend_at as legend_at,
    marked as marked,
    new_figure as new_figure,
    pdf as pdf,
    png as png,
    save_png as save_png,
    shade_reached as shade_reached,
)
from deferred_service.pages.figures._run_figure import run_figure as run_figure
from deferred_service.pages.figures._sheets import COLUMN_STYLE as COLUMN_STYLE, Sheet as Sheet
from deferred_service.pages.figures._wait_panels import (
    draw_loads as draw_loads,
    draw_regrets as draw_regrets,
)
