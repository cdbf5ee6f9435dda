"""Where the checkout is. Importing this puts its Python package on the path."""

import pathlib
import sys

ROOT = pathlib.Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "client/python"

sys.path.insert(0, str(PACKAGE))
