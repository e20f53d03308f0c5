"""Result files, terminal tables, charts and the HTML report."""
