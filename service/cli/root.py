"""How any command ends in failure."""

import sys
import traceback
from typing import Any

import click


class Failure(click.ClickException):
    """Exit status 2, since `grantlog check` uses 1 for a denial."""

    exit_code = 2


class Root(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Click and Python would exit with 1 on these."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, click.Abort):
            sys.exit(130)
        except BrokenPipeError:
            sys.stdout = sys.stderr
            sys.exit(141)
        except Exception:
            traceback.print_exc()
            sys.exit(2)
