"""Which observables a source and a scene have, and why they lack the others."""

from .._surroundings.protocol import Surroundings
from ..sources import Source
from ..sources._distributions import Distribution

_OF_WAVES = {
    "cross_sections": "Cross sections need",
    "differential_cross_section": "A differential cross section needs",
    "backscattering": "Backscattering needs",
    "asymmetry": "The asymmetry needs",
    "force": "A force is given over an intensity, and so needs",
    "torque": "A torque is given over an intensity, and so needs",
}
_OF_EITHER = {
    "collected_power": "The collected power needs",
    "coupled_power": "The coupled power needs",
    "guided_power": "The guided power needs",
    "multipoles": "Multipoles need",
}


def kind_of(source: Source) -> str | None:
    """Either "wave" or "emitter", if all its terms are that; or "electron" for a single one."""
    if source._electron_path():
        return "electron"
    kinds = {
        None
        if isinstance(term, Distribution) or term._electron_path()
        else "wave"
        if term.position is None
        else "emitter"
        for _, term in source._weighted_terms()
    }
    return kinds.pop() if len(kinds) == 1 else None


def require(observable: str, source: Source, surroundings: Surroundings) -> None:
    """Refuse an observable, by the name of its method, where it means nothing."""
    kind = kind_of(source)
    other = {
        "wave": "For a plane wave, use cross_sections.",
        "emitter": "For a dipole, use decay_rates, or far_field for its pattern.",
        "electron": "For an electron, use electron_probabilities, or far_field for its pattern.",
        None: "No one power or intensity belongs to that, so work with its fields.",
    }[kind]
    if observable == "decay_rates" and kind != "emitter":
        raise ValueError(
            f"Decay rates need a point source such as a Dipole, not {source!r}. {other}"
        )
    if observable == "electron_probabilities" and kind != "electron":
        raise ValueError(f"These probabilities need one ElectronBeam, not {source!r}. {other}")
    if observable in _OF_WAVES and kind != "wave":
        raise ValueError(
            f"{_OF_WAVES[observable]} an incident wave such as a PlaneWave, not {source!r}. {other}"
        )
    if observable in _OF_EITHER and not kind:
        raise ValueError(
            f"{_OF_EITHER[observable]} a wave, an emitter or an electron, not {source!r}. {other}"
        )
    if observable in ("backscattering", "asymmetry") and source._direction_of_travel() is None:
        raise ValueError(
            f"{_OF_WAVES[observable]} one known direction of incidence, which {source!r} does not "
            "have. Use differential_cross_section."
        )
    if observable == "shift" and source._electric_dipole() is None:
        raise ValueError(f"The frequency shift is given for a Dipole only, not {source!r}.")
    surroundings.require(observable)
