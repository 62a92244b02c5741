"""Keep nipype from asking a server for its latest version, in tests and doctests alike."""

import os

os.environ["NIPYPE_NO_ET"] = os.environ["NO_ET"] = "1"
