"""The demo: ``python -m skzi [section ...]``."""

import argparse
import importlib

SECTIONS = {
    "proportions": "Which factors drive zero-inflated proportions",
    "counts": "Zero-inflated counts",
    "beta": "A regression for proportions with zeros",
    "ordinal": "Counts as ordered levels",
    "association": "Which values go together",
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m skzi", description="Run skzi on simulated data.")
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    chosen = parser.parse_args().section or list(SECTIONS)
    for name in set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {name!r}: choose from {', '.join(SECTIONS)}")
    for name in chosen:
        print(f"== {SECTIONS[name]} ==", flush=True)
        importlib.import_module(f"skzi._demo.{name}").run()
        print()


if __name__ == "__main__":
    main()
