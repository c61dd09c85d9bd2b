"""Text that identifies a run's trials and SLAs, and stays the same in later releases.

A run's default folder is named by a hash of this text, and a later release must find the same
folder. The tables here list the settings and parameters that existed in the first version of the
results format ("format 1"), and must never change. Anything added since is included in the text
only when it differs from its default.
"""

from typing import Any

import attrs

from mse.definition import history, schedule, settings, trial
from mse.plugins.spec import SLASpec, parameter_text

# The name and fields of each class in format 1. If a class is renamed, its text here must stay.
# fmt: off
_FORMAT_1_RECORDS: dict[type, str] = {
    trial.Trial: "Trial name years population priors surveys hunt events births changes "
        "de_la_mare description",
    settings.Years: "Years start management horizon",
    settings.History: "History catches surveys catch_multiplier",
    settings.Population: "Population msyr msyl max_age density_lag model survival_density_share",
    settings.Priors: "Priors adult_survival calving_interval parturition_age carrying_capacity "
        "additional_cv least_calf_survival anchor_year",
    settings.Surveys: "Surveys first_year interval cv bias partial_probability partial_share "
        "cv_degrees_of_freedom release_lag repeat_below",
    settings.Hunt: "Hunt need block_years male_share bycatch bycatch_male_share overdue_rule "
        "overdue_years",
    settings.Events: "Events size windows every later_every",
    settings.Births: "Births noise_sd noise_autocorrelation multiplier lognormal_sd",
    settings.Changes: "Changes carrying_capacity msyr mortality capacity_step_sd "
        "capacity_step_years",
    settings.DeLaMare: "DeLaMare recruitment depensation density_of growth "
        "maturity_width juvenile_decay senescence selectivity",
    history.Catch: "Catch year male female male_bycatch female_bycatch",
    history.Survey: "Survey year estimate cv alpha kind series seen_by_sla",
    schedule.Schedule: "Schedule values years shape period",
}
_WITTING = (
    "r r_delta epsilon gamma s n p_n discount fit_window filter_window seed_years cutoff_year "
    "equation_10 fit"
)
_FORMAT_1_PARAMETERS = {
    "lwFc": f"p {_WITTING}", "lwFb": f"{_WITTING} p", "interim": "r p",
    "weighted-interim": "r p decay zeros", "constant": "strikes",
}
# fmt: on


def identity_text(value: Any) -> str:
    """Return a text form of `value` that is the same in every release, for naming a results folder.

    The text is what `repr(value)` gave in the first version of the results format. A field that was
    added later is included only if it differs from its default.
    """
    if attrs.has(type(value)):
        name, *first_fields = _FORMAT_1_RECORDS.get(type(value), "Record").split()
        fields = [*first_fields, *sorted(set(_changed_fields(value)) - set(first_fields))]
        return f"{name}({', '.join(f'{f}={identity_text(getattr(value, f))}' for f in fields)})"
    if isinstance(value, list):
        return f"[{', '.join(map(identity_text, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(identity_text, value))}{',' if len(value) == 1 else ''})"
    return repr(value)


def sla_identity(sla: SLASpec) -> tuple[str, list[str]]:
    """Return an SLA's source hash and parameter values, for hashing into a folder's name.

    If a parameter was added to a built-in SLA after the first version of the results format, it is
    included only when it differs from its default. Older folders therefore keep their names.
    """
    values = {name: parameter_text(value) for name, value in sla.values.items()}
    if not sla.is_built_in:
        return sla.source_hash, list(values.values())
    first = [values.pop(name) for name in _FORMAT_1_PARAMETERS.get(sla.name, "").split()]
    later = [
        f"{k}={v}" for k, v in values.items() if v != parameter_text(sla.parameters[k].default)
    ]
    return sla.source_hash, [*first, *sorted(later)]


def _changed_fields(record: Any) -> list[str]:
    """Return the names of an attrs object's fields that differ from their defaults.

    A nested section of settings counts as changed if any of its own fields has changed.
    """
    changed = []
    for field in attrs.fields(type(record)):
        value = getattr(record, field.name)
        is_section = field.default is attrs.NOTHING and attrs.has(type(value))
        if field.repr and (_changed_fields(value) if is_section else value != field.default):
            changed.append(field.name)
    return changed
