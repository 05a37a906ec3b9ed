import json

import pytest

from skfd import read_log


@pytest.fixture
def read(tmp_path):
    """Read text with | for line ends. `warns` is the warning that it must give."""

    def read(text, warns=None, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.replace("|", "\n").encode())
        if warns is None:
            return read_log(path, **options)
        with pytest.warns(UserWarning, match=warns) as caught:
            frame = read_log(path, **options)
        assert len(caught) == 1
        assert json.loads(json.dumps(frame.attrs)) == frame.attrs
        return frame

    return read
