"""`svddp cache`."""

import click

from svddp.codegen.builds import cache as store


@click.command()
@click.option("--clear", is_flag=True, help="Delete all builds. They are made again when needed.")
def cache(clear: bool) -> None:
    """Show the cache of compiled code, or clear it."""
    limit = store.size_limit()
    if clear:
        store.clear()
    entries = store.entries()
    size = sum(entry.size for entry in entries)
    click.echo(f"{store.folder()}: {len(entries)} files, {size / 1e6:.1f} MB of {limit / 1e6:g} MB")
