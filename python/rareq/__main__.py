"""`python -m rareq` is the `rareq` command."""

import sys

from rareq._cli import main

sys.exit(main())
