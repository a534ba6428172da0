"""The errors that users are meant to see."""


class GatewayError(Exception):
    """Bad input, or a request that cannot be met. The message names the cause."""


class WriteError(GatewayError):
    """A commit failed, say on a full disk. Nothing was confirmed, so it can be tried again."""


def missing_extra(feature: str, error: ImportError) -> GatewayError:
    return GatewayError(
        f'{feature} needs {error.name}: in ORCHID\'s folder, run pip install ".[serve]"'
    )
