"""Present results as summaries, figures and HTML pages."""

import logging

# With a read-only home, Matplotlib complains on import and then copes.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
