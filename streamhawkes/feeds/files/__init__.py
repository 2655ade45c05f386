"""Reading a file, in stages that run one way: open, formats, schema, timestamps, conversion."""
