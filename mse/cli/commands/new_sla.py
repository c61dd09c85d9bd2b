import shlex

import click


@click.command("new-sla")
@click.argument("name")
@click.option("--vector", is_flag=True, help="In numpy, over all replicates at once: much faster.")
def command(name: str, vector: bool) -> None:
    """Write NAME.py, a short working SLA to start from."""
    from mse.workbench.starter import new_sla

    path = shlex.quote(str(new_sla(name, vector=vector)))
    click.echo(
        f"Wrote {path}. Edit it, and then:\n"
        f"  mse check-sla {path}\n"
        f"  mse tune --sla {path}\n"
        f"  mse compare --sla lwFc --sla {path} --trials 'GF01-*'"
    )
