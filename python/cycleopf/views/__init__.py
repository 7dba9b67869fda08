"""A result as terminal text, HTML, plots and files, and the public `Result` that offers them."""
