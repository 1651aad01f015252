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

    def short(number):
        if abs(number) < 10 and number % 1:
            return f"{number:#.3g}"
        return f"{number:.1f}" if number % 1 else f"{number:.0f}"

    def show_warning(message, category, *_):
        print(f"{category.__name__}: {message}", file=sys.stderr, flush=True)

    def print_with_tables(*values, **options):
        if not any(isinstance(value, pd.DataFrame) for value in values):
            return builtins.print(*values, **options)
        for value in values:
            (display if isinstance(value, pd.DataFrame) else builtins.print)(value)

    pd.set_option("display.float_format", short, "display.width", 100)
    warnings.showwarning = show_warning
    shell.user_ns["print"] = print_with_tables


_set_up()
