import errno
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from fink_fat_module.catalog.folder import write_file

TABLE = pa.table({"ra": np.random.default_rng(0).random(400_000)})  # which takes several writes
READERS = {"a.parquet": pq.read_table, "a.arrow": pyarrow.feather.read_table}


@pytest.mark.parametrize("in_batches", [False, True])
@pytest.mark.parametrize("name", READERS)
def test_a_tables_checksum_is_that_of_its_file(name, in_batches, tmp_path):
    checksum = write_file(tmp_path / name, iter([TABLE[:1000], TABLE[1000:]]) if in_batches else TABLE)
    assert checksum == zlib.crc32((tmp_path / name).read_bytes())
    assert READERS[name](tmp_path / name).equals(TABLE)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs Linux's full device")
@pytest.mark.parametrize("name", READERS)
def test_a_disk_that_fills_within_a_table_gives_the_systems_own_error(name, tmp_path):
    (tmp_path / name).symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space left") as raised:
        write_file(tmp_path / name, TABLE)
    assert raised.value.errno == errno.ENOSPC
