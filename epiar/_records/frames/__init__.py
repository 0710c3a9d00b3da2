"""From a frame to counts: its columns, cells, subgroups and dropped rows."""
