"""Cell 1 of Doyle, Newman, Gozdz, Schmutz and Tarascon (1996), LiMn2O4 against petroleum coke, for PyBaMM.

The cell is one square metre, so 1C is 17.5 A.
"""

from typing import Any

import numpy as np

CREDIT = (
    "Parameters of M. Doyle, J. Newman, A. S. Gozdz, C. N. Schmutz and J.-M. Tarascon, "
    "J. Electrochem. Soc. 143, 1890 (1996), with activation energies that are socft's assumption"
)
OPTIONS = {"SEI": "constant", "SEI film resistance": "distributed"}

GAS_CONSTANT_J_MOL_K = 8.314462
REFERENCE_K = 298.15
FULL_NEGATIVE, FULL_POSITIVE = 0.5635, 0.1705
NEGATIVE_MOL_M3, POSITIVE_MOL_M3 = 26394.0, 22863.0
FILM_OHM_M2, FILM_THICKNESS_M = 0.11, 5e-9

# The paper is isothermal. These are our assumption: sizes that are usual for such materials.
ACTIVATION_J_MOL = {
    "solid diffusion": 30e3,
    "reaction": 40e3,
    "film": 25e3,
    "electrolyte diffusion": 17e3,
    "electrolyte conduction": 14e3,
}


def speed_up(process: str, temperature_K: Any) -> Any:
    """Arrhenius's factor. Like every function here, it takes numbers or PyBaMM's symbols."""
    return np.exp(ACTIVATION_J_MOL[process] / GAS_CONSTANT_J_MOL_K * (1 / REFERENCE_K - 1 / temperature_K))


def coke_potential_V(x: Any) -> Any:
    return -0.16 + 1.32 * np.exp(-3 * x) + 10 * np.exp(-2000 * x)


def spinel_potential_V(y: Any) -> Any:
    return (
        4.19829
        + 0.0565661 * np.tanh(8.60942 - 14.5546 * y)
        - 0.0275479 * ((0.998432 - y) ** -0.492465 - 1.90111)
        - 0.157123 * np.exp(-0.04738 * y**8)
        + 0.810239 * np.exp(-40 * (y - 0.133875))
    )


def conductivity_S_m(salt_mol_m3: Any, temperature_K: Any) -> Any:
    c = salt_mol_m3 / 1000
    at_reference = 100 * (1.0793e-4 + 6.7461e-3 * c - 5.2245e-3 * c**2 + 1.3605e-3 * c**3 - 1.1724e-4 * c**4)
    return at_reference * speed_up("electrolyte conduction", temperature_K)


def _kinetics(side: str, diffusivity_m2_s: float, rate_A_m2: float) -> dict[str, Any]:
    def exchange_A_m2(salt: Any, surface: Any, most: Any, temperature_K: Any) -> Any:
        share = surface / most
        factor = speed_up("reaction", temperature_K)
        return rate_A_m2 * factor * (salt / 1000) ** 0.5 * share**0.5 * (1 - share) ** 0.5

    return {
        f"{side} particle diffusivity [m2.s-1]": lambda _, T: (
            diffusivity_m2_s * speed_up("solid diffusion", T)
        ),
        f"{side} electrode exchange-current density [A.m-2]": exchange_A_m2,
        f"{side} electrode OCP entropic change [V.K-1]": 0.0,
        f"{side} electrode Bruggeman coefficient (electrolyte)": 3.3,
        # The paper's solid conductivities are already the effective ones.
        f"{side} electrode Bruggeman coefficient (electrode)": 0.0,
    }


def parameters(ambient_K: Any) -> dict[str, Any]:
    """What turns a PyBaMM parameter set into this cell, fully charged."""
    return {
        **_kinetics("Negative", 3.9e-14, 156.8),
        **_kinetics("Positive", 1.0e-13, 150.4),
        "Electrode height [m]": 1.0,
        "Electrode width [m]": 1.0,
        "Nominal cell capacity [A.h]": 17.5,
        "Negative electrode thickness [m]": 100e-6,
        "Negative electrode porosity": 0.503,
        "Negative electrode active material volume fraction": 0.471,
        "Negative particle radius [m]": 12.5e-6,
        "Negative electrode conductivity [S.m-1]": 49.7,
        "Negative electrode OCP [V]": coke_potential_V,
        "Maximum concentration in negative electrode [mol.m-3]": NEGATIVE_MOL_M3,
        "Initial concentration in negative electrode [mol.m-3]": FULL_NEGATIVE * NEGATIVE_MOL_M3,
        "Separator thickness [m]": 52e-6,
        "Separator porosity": 1.0,
        "Separator Bruggeman coefficient (electrolyte)": 3.3,
        "Positive electrode thickness [m]": 174e-6,
        "Positive electrode porosity": 0.63,
        "Positive electrode active material volume fraction": 0.297,
        "Positive particle radius [m]": 8.5e-6,
        "Positive electrode conductivity [S.m-1]": 1.41,
        "Positive electrode OCP [V]": spinel_potential_V,
        "Maximum concentration in positive electrode [mol.m-3]": POSITIVE_MOL_M3,
        "Initial concentration in positive electrode [mol.m-3]": FULL_POSITIVE * POSITIVE_MOL_M3,
        "Initial concentration in electrolyte [mol.m-3]": 2000.0,
        "Cation transference number": 0.363,
        "Thermodynamic factor": 1.0,
        "Electrolyte diffusivity [m2.s-1]": lambda _, T: 7.5e-11 * speed_up("electrolyte diffusion", T),
        "Electrolyte conductivity [S.m-1]": conductivity_S_m,
        "Initial SEI thickness [m]": FILM_THICKNESS_M,
        "SEI resistivity [Ohm.m]": FILM_OHM_M2 / FILM_THICKNESS_M / speed_up("film", ambient_K),
        "Lower voltage cut-off [V]": 2.0,
        "Upper voltage cut-off [V]": float(
            spinel_potential_V(FULL_POSITIVE) - coke_potential_V(FULL_NEGATIVE)
        ),
    }
