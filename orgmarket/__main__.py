from .ops.cli import main  # pyright: ignore[reportMissingImports]

main()
