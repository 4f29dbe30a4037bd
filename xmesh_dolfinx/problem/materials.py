"""Materials: constant properties in each phase, in SI units."""

from dataclasses import dataclass

from ..errors import InputError, finite, positive


@dataclass(frozen=True)
class Phase:
    """Conductivity in W/(m K) and specific heat in J/(kg K) of a solid or a liquid."""

    conductivity: float
    specific_heat: float

    def __post_init__(self) -> None:
        positive("conductivity", self.conductivity)
        positive("specific_heat", self.specific_heat)


@dataclass(frozen=True)
class Material:
    """A material that melts at one temperature. Density in kg/m³, latent heat in J/kg."""

    density: float
    latent_heat: float
    melting_temperature: float
    solid: Phase
    liquid: Phase

    def __post_init__(self) -> None:
        positive("density", self.density)
        positive("latent_heat", self.latent_heat, or_zero=True)
        finite("melting_temperature", self.melting_temperature)
        for name, phase in (("solid", self.solid), ("liquid", self.liquid)):
            if not isinstance(phase, Phase):
                raise InputError(
                    f"{name} must be a Phase(conductivity=..., specific_heat=...), "
                    f"but is {phase!r}."
                )


@dataclass(frozen=True)
class Passive:
    """A material that never melts, such as a mould or a pipe wall."""

    density: float
    conductivity: float
    specific_heat: float

    def __post_init__(self) -> None:
        positive("density", self.density)
        positive("conductivity", self.conductivity)
        positive("specific_heat", self.specific_heat)
