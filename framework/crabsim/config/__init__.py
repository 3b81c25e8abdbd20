"""From TOML files and overrides to checked stocks and cases."""
