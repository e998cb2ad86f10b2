"""What all figures share.

_drawing      their style, their two shapes, and their files
_panels       panels that runs and sweeps both draw
_run_figure   the picture of a training run
"""

from deferred_service.pages.figures._drawing import (
    COLORS as COLORS,
    COLUMN_STYLE as COLUMN_STYLE,
    Sheet as Sheet,
    data_uri as data_uri,
    label_log_axis as label_log_axis,
    legend as legend,
    log_scale as log_scale,
    marked as marked,
    new_figure as new_figure,
    percent_label as percent_label,
    render as render,
    save_png as save_png,
)
from deferred_service.pages.figures._panels import (
    BASELINE_STYLES as BASELINE_STYLES,
    GAP_FLOOR as GAP_FLOOR,
    draw_levels as draw_levels,
    draw_loads as draw_loads,
    draw_policies as draw_policies,
    draw_regrets as draw_regrets,
    shade_reached as shade_reached,
)
from deferred_service.pages.figures._run_figure import run_figure as run_figure
