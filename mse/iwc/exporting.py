"""A trial and its draws as every file that the IWC's control program needs to run them."""

import warnings
from pathlib import Path

import numpy as np

from mse.conditioning.given import check_given_draws, read_given_draws
from mse.conditioning.par_file import FIELDS
from mse.conditioning.posterior import sample_posterior
from mse.definition.trial import Trial
from mse.errors import InputError, MseWarning, unknown
from mse.iwc import data_files, expressing, run_stream
from mse.iwc.expressing import CONDITIONING_FILE, PARAMETER_FILE
from mse.iwc.folders import find, write_files
from mse.iwc.run_stream import RunStream, parse_run_stream
from mse.population.biology import Biology
from mse.population.draws import Draws
from mse.population.interface import past_removals
from mse.population.pella_tomlinson import project_past
from mse.run.limits import DEFAULT_REPLICATES, check_seed, whole_number
from mse.streams import Streams
from mse.tables.files import FilePath

MOST_REPLICATES = 5000
_SEEDS_A_REPLICATE = 5


def export_iwc_trial(
    trial: Trial,
    out: FilePath,
    *,
    sla: str = "weighted-interim",
    replicates: int | None = None,
    seed: int = 1,
    parameters: FilePath | None = None,
    conditioning: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write the program's input files into the folder `out`, and return their paths.

    The draws are those of `run_trials` for this seed, or those in the file `parameters`. `sla` is
    one of the program's own, or "external". With `conditioning`, the files have no draws and ask
    the program to make its own.
    """
    if sla not in data_files.SLA_CODES:
        hint = (
            f"the program has {', '.join(data_files.SLA_CODES)}; `mse iwc answer` serves as that."
        )
        raise unknown("SLA", sla, data_files.SLA_CODES, hint=hint)
    if conditioning and parameters:
        raise InputError("give either --conditioning or --parameters")
    given = read_given_draws(Path(parameters), [trial]) if parameters else None
    if replicates is None:
        replicates = len(given.rows_for(trial)) if given else DEFAULT_REPLICATES
    replicates = whole_number("replicates for the IWC's program", replicates, 1, MOST_REPLICATES)
    streams = Streams(check_seed(seed), np.arange(1, replicates + 1))
    seeds = -1 - (99_999 * streams.uniform("iwc seeds", range(_SEEDS_A_REPLICATE + 1))).astype(int)
    stream = expressing.run_stream_of(
        trial, replicates=replicates, conditioning_seed=int(seeds[-1, 0])
    )
    years = range(trial.years.management, trial.years.end + data_files.NEED_YEARS_BEYOND + 1)
    texts = {
        run_stream.FILE_NAME: stream.text(),
        stream.catch_file: expressing.catch_file_of(trial).text(),
        data_files.NEED_FILE: data_files.need_text(
            [round(need, 12) for need in trial.scheduled(trial.hunt.need, years)]
        ),
        data_files.MANAGEMENT_FILE: data_files.management_text(sla, conditioning=conditioning),
        "RANDOM.NUM": "".join("".join(f"{n:8d}" for n in row) + "\n" for row in seeds[:-1].T),
    }
    differences = ", ".join(expressing.conditioning_differences(trial))
    problem = f"the IWC's program cannot condition trial {trial.name} as we do ({differences})"
    if not differences:
        sections = expressing.conditioning_sections(trial)
        texts[CONDITIONING_FILE] = data_files.conditioning_text(sections)
    elif conditioning:
        raise InputError(problem)
    elif stale := find(Path(out), CONDITIONING_FILE):
        raise InputError(f"{problem}, so {stale} is another trial's; choose another --out")
    else:
        message = (
            f"{problem}, so {CONDITIONING_FILE} is left out; it can run the trial on our draws"
        )
        warnings.warn(message, MseWarning, stacklevel=2)
    if given:
        check_given_draws(given, trial, replicates)
        texts[PARAMETER_FILE] = _par_text(trial, stream, given.for_trial(trial)[:replicates])
    elif not conditioning:
        texts[PARAMETER_FILE] = _par_text(trial, stream, sample_posterior(trial, streams))
    return write_files(Path(out), texts, overwrite=overwrite)


def _par_text(trial: Trial, stream: RunStream, draws: Draws) -> str:
    biology = Biology.of(draws, trial.population)
    past = project_past(biology, trial.population, draws.initial_one_plus, past_removals(trial))
    # The program stops unless these equal the run-stream's values, as rounded there.
    priors = parse_run_stream(stream.text(), run_stream.FILE_NAME).priors
    columns = {
        **dict.fromkeys(("transition_age", "index_1_sd", "index_2_sd", "count_scale"), 0),
        **dict.fromkeys(("inertia_ratio", "inertia_gamma", "index_1_scale", "index_2_scale"), 1),
        **draws.columns(),
        "parturition_age": np.minimum(draws.parturition_age, trial.population.max_age),
        "msyl": priors["MSYL"].values[0],
        "msyr": priors["MSYR"].values[0],
        "seed": -1,
        "max_birth_rate": biology.max_birth_rate,
        # It also stops if its own past misses either of these by ten whales.
        "anchor_one_plus": past.one_plus[trial.anchor.year - trial.years.start],
        "last_one_plus": past.one_plus[-2],
        "partial_probability": trial.surveys.partial_probability,
    }
    names = [name for name, _, _ in FIELDS]
    table = np.column_stack([np.broadcast_to(columns[name], len(draws)) for name in names])
    rows = (" ".join(repr(n).removesuffix(".0") for n in row) for row in table.tolist())
    return "\n".join([" ".join(names), *rows]) + "\n"
