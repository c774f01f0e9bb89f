import pytest

from kinegen.runtime.build.machine import l2_cache


@pytest.mark.parametrize(("text", "size"), [("2048K\n", 2**21), ("512K", 2**19), ("", 0), ("large", 0), (None, 0)])
def test_the_cache_size_is_read_or_unknown(text, size, tmp_path):
    (folder := tmp_path / "cache/index2").mkdir(parents=True)
    if text is not None:
        (folder / "size").write_text(text)
    assert l2_cache(tmp_path) == size
