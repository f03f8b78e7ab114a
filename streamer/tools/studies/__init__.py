"""The files, tables and plots of `tcpa simulate` and `tcpa evaluate`."""
