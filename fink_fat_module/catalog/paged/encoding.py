"""A page's tables as the bytes of Arrow files.

With LZ4 they are as small as Parquet files, at half the cost for alerts and a fifth of it for tracks.
"""

from __future__ import annotations

from collections.abc import Container, Sequence

import pyarrow as pa

from fink_fat_module.catalog.tables import plain_column

_WRITING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def _coded(text: pa.ChunkedArray) -> pa.DictionaryArray:
    """Its dictionary has only the values in use, so equal text gives equal bytes."""
    if not pa.types.is_dictionary(text.type):
        return text.combine_chunks().dictionary_encode()
    values = text.unify_dictionaries().combine_chunks()
    in_use = values.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(in_use.indices, values.dictionary.take(in_use.dictionary))


def encode_arrow(table: pa.Table, coded: Container[str] = ()) -> pa.Buffer:
    """The `coded` columns are of text that repeats."""
    columns = zip(table.column_names, table.columns)
    table = pa.table({name: _coded(each) if name in coded else plain_column(each) for name, each in columns})
    with pa.ipc.new_file(sink := pa.BufferOutputStream(), table.schema, options=_WRITING) as file:
        file.write_table(table.combine_chunks())
    return sink.getvalue()


def decode_arrow(content: bytes | pa.Buffer, text: Container[str], columns: Sequence[str] | None) -> pa.Table:
    """Those of the `columns` that it has. The coded ones that are among `text` come as dictionaries."""
    stored = pa.ipc.open_file(content).schema.names
    names = stored if columns is None else [name for name in columns if name in stored]
    # To ask for no column is to ask for all. One tells how many rows there are.
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=[*map(stored.index, names)] or [0])
    table = pa.ipc.open_file(content, options=options).read_all().select(names)
    for place, field in enumerate(table.schema):
        if field.name not in text and pa.types.is_dictionary(field.type):
            table = table.set_column(place, field.name, plain_column(table[place]))
    return table
