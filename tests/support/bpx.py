"""A made-up cell of 2.2 Ah, as a BPX document."""


def bpx_cell():
    def electrode(potential, lowest, highest, most_mol_m3):
        return {
            "Thickness [m]": 6e-5,
            "Porosity": 0.3,
            "Transport efficiency": 0.16,
            "Conductivity [S.m-1]": 10,
            "Particle radius [m]": 5e-6,
            "Surface area per unit volume [m-1]": 3.6e5,
            "Diffusivity [m2.s-1]": 3e-14,
            "OCP [V]": potential,
            "Reaction rate constant [mol.m-2.s-1]": 2e-5,
            "Minimum stoichiometry": lowest,
            "Maximum stoichiometry": highest,
            "Maximum concentration [mol.m-3]": most_mol_m3,
        }

    parameters = {
        "Cell": {
            "Electrode area [m2]": 0.1,
            "Number of electrode pairs connected in parallel to make a cell": 1,
            "Lower voltage cut-off [V]": 3.0,
            "Upper voltage cut-off [V]": 4.1,
            "Nominal cell capacity [A.h]": 2.2,
            "Reference temperature [K]": 298.15,
        },
        "Electrolyte": {
            "Cation transference number": 0.4,
            "Diffusivity [m2.s-1]": 3e-10,
            "Conductivity [S.m-1]": 1,
        },
        "Negative electrode": electrode("0.1 + 0.9 * exp(-30 * x)", 0.02, 0.82, 30000),
        "Positive electrode": electrode("4.6 - 1.0 * x", 0.4, 0.9, 48000),
        "Separator": {"Thickness [m]": 2e-5, "Porosity": 0.45, "Transport efficiency": 0.3},
    }
    state = {"Initial conditions": {"Initial electrolyte concentration [mol.m-3]": 1000}}
    return {"Header": {"BPX": "1.0.0", "Model": "DFN"}, "Parameterisation": parameters, "State": state}
