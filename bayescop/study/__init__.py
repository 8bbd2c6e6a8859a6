"""Studies: a TOML file in, a folder of results out. A kind of study is one file, and one line in `runner.KINDS`."""
