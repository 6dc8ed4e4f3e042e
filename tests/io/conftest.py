import warnings

import pytest


@pytest.fixture(scope="session")
def outcome():
    """Give a reader's result, or None if it warned, or refused the file by name."""

    def call(read, path, *, ignore="$^"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.filterwarnings("ignore", ignore)
            try:
                result = read(path)
            except (ValueError, FileNotFoundError) as error:
                message = str(error)
            else:
                return None if caught else result
        assert path.name in message
        return None

    return call
