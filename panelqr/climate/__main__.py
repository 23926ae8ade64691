"""``python -m panelqr.climate FOLDER`` writes the paper's application as one HTML report."""

import sys

from panelqr.climate._application.command import main

if __name__ == "__main__":
    sys.exit(main())
