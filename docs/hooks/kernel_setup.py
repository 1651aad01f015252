"""The hidden first cell of every page: it sets how tables, pictures and warnings are shown."""


def _set_up():
    """Do it in a function, so that a page cannot lean on these imports."""
    import builtins
    import sys
    import warnings

    import numpy as np
    import pandas as pd
    from IPython import get_ipython
    from IPython.display import display

    shell = get_ipython()
    shell.run_line_magic("matplotlib", "inline")
    shell.run_line_magic("config", "InlineBackend.figure_formats = ['retina']")
    np.set_printoptions(precision=4)
    pd.set_option("display.max_rows", 30, "display.min_rows", 12, "display.max_columns", 14)
    pd.set_option("display.float_format", lambda x: f"{x:.3g}" if abs(x) < 10 else f"{x:.1f}")

    def show_warning(message, category, *_):
        print(f"{category.__name__}: {message}", file=sys.stderr, flush=True)

    def print_with_tables(*values, **options):
        if not any(isinstance(value, pd.DataFrame) for value in values):
            return builtins.print(*values, **options)
        for value in values:
            (display if isinstance(value, pd.DataFrame) else builtins.print)(value)

    warnings.showwarning = show_warning
    shell.user_ns["print"] = print_with_tables


_set_up()
